import pytest

from lls_ingest.errors import UsageError
from lls_ingest.settings.loading import load_settings
from tests.support.process import run

WECOM = '[[alarm]]\nkind = "wecom"\nurl = "https://example.org/?key=S3CRET"\n'
MAIL = '[[alarm]]\nkind = "mail"\nhost = "example.org"\nsender = "a@example.org"\nto = ["b@example.org"]\n'


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('[[alarm]]\nkind = "wecom"\nurl = "example.org/S3CRET"', "alarm[0].url is not a URL"),
        ('[[alarm]]\nkind = "wecom"\nurl = "http://[S3CRET"', "alarm[0].url is not a URL"),
        ('[[alarm]]\nkind = "wecom"\nurl = ["https://S3CRET"]', "must be text"),
        ('[[alarm]]\nkind = "wecom"\nurl = https://example.org/S3CRET', "not valid TOML"),
        ('[[alarm]]\nkind = "command"\ncommand = [\n"a",\nS3CRET]', "not valid TOML"),
        ('[[alarm]]\nkind = "command"\ncommand = "notify S3CRET"', "no shell reads it"),
        ('[[alarm]]\nkind = "S3CRET"', "must be 'wecom'"),
        ('[[alarm]]\nkind = "dingtalk"\nsecret = "S3CRET"', "needs url"),
        ('[[alarm]]\nkind = "dingtalk"\nurl = ""', "needs url"),
        (WECOM[1:].replace("]]", "]"), "double brackets"),
        (WECOM + 'secret = "S3CRET"', "takes no secret"),
        (WECOM + 'daily_summary = "25:00"', "not a time of day"),
        (WECOM + 'name = "wecom"\n' + WECOM, "second channel called wecom"),
        (WECOM * 11, "more than 10"),
        (MAIL + 'user = "a"\npassword = "S3CRET"\nsecurity = "none"', "in the clear"),
        (MAIL + 'password = "S3CRET"', "both user and password"),
        (MAIL.replace("b@example.org", "b@example.org\\nBcc: c"), "not a mail address"),
    ],
)
def test_mistake_is_explained_and_shows_no_secret(tmp_path, text, advice):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(UsageError) as caught:
        load_settings(tmp_path / "a.toml")
    assert advice in str(caught.value)
    assert "S3CRET" not in str(caught.value)


def test_check_config_shows_no_secret_and_warns_of_a_missing_program(tmp_path):
    text = WECOM + 'proxy = "http://a:S3CRET@example.org"\n' + MAIL + 'user = "a"\npassword = "S3CRET"\n'
    (tmp_path / "a.toml").write_text(text + '[[alarm]]\nkind = "command"\ncommand = ["/nowhere", "S3CRET"]')
    result = run("check-config", "--config", tmp_path / "a.toml")
    assert (result.returncode, "S3CRET" in result.stdout + result.stderr) == (0, False)
    assert ("alarm[0].url" in result.stdout, "alarm[0].host" in result.stdout) == (True, False)
    assert "alarm[2].command names a file that is missing" in result.stderr

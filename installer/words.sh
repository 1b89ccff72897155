# shellcheck shell=sh
# Every message is given in English and then in Chinese.

case ${LC_ALL:-${LC_MESSAGES:-${LANG:-}}} in
zh*) language=zh ;;
*) language=en ;;
esac

# From UTF-8 to what the terminal takes.
show() {
    case ${LC_ALL:-${LC_CTYPE:-${LANG:-}}} in
    *.[Gg][Bb]*) iconv -c -f UTF-8 -t GB18030 || : ;;
    *) cat ;;
    esac
}

say() {
    [ "$language" != zh ] || shift
    printf '%s\n' "$1" | show
}

warn() {
    say "warning: $1" "警告：$2" >&2
}

fail() {
    say "error: $1" "错误：$2" >&2
    exit 1
}

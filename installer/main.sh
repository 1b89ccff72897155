#!/bin/sh
# Installs, upgrades, rolls back or removes lls-ingest as a systemd service, with no network.
# It runs from a bundle, from a checkout after `make wheels`, and from an installation.
#
# The rule: killed at any line, it leaves a program that starts, and running it again finishes the job.
set -eu
umask 022
PATH=$PATH:/usr/sbin:/usr/bin:/sbin:/bin

source=$(CDPATH='' cd -P "$(dirname "$0")/.." && pwd)
prefix=/opt/lls-ingest
config=/etc/lls-ingest/lls-ingest.toml
completion=/usr/local/share/bash-completion/completions/lls-ingest

# shellcheck source-path=SCRIPTDIR
. "$source/installer/words.sh"
. "$source/installer/checks.sh"
. "$source/installer/versions.sh"
. "$source/installer/service.sh"

usage() {
    say "Usage: install.sh [install | check | rollback | uninstall] [--no-restart] [--force] [--lang zh|en]

  install       Install or upgrade. This is the default
  check         Only check this machine
  rollback      Return to the version before the last upgrade
  uninstall     Remove the program, and keep the archive and the configuration
  --no-restart  Leave a running daemon as it is
  --force       Roll back in spite of stored state, or uninstall in spite of frames not yet stored" \
        "用法：install.sh [install | check | rollback | uninstall] [--no-restart] [--force] [--lang zh|en]

  install       安装或升级（默认）
  check         只检查本机是否满足安装条件
  rollback      回退到上次升级前的版本
  uninstall     卸载程序，保留存档和配置
  --no-restart  不重启正在运行的服务
  --force       已存状态不兼容时仍然回退，或尚有数据帧未写盘时仍然卸载"
}

take_lock() {
    exec 9>/run/lls-ingest-install.lock
    flock -n 9 || fail "another install.sh is running: wait until it has ended" "另一个 install.sh 正在运行，请等它结束后再试"
}

# Whatever ends the script, an operator learns where things stand, and a version that was not taken gives its room back.
finish() {
    status=$?
    [ "$status" != 0 ] || return 0
    set +e
    end_trial
    remove_unused_versions
    if [ "$(linked "$prefix/current")" = "$old" ]; then
        say "The installed program is as it was." "已安装的程序没有改动。" >&2
    else
        say "The version was switched, but a later step failed. Cure that, and run install.sh again." \
            "版本已切换，但后续步骤失败。请排除故障后重新运行 install.sh。" >&2
    fi
    exit 1
}

begin_changes() {
    old=$(linked "$prefix/current")
    trap finish EXIT
    trap 'exit 1' HUP INT TERM PIPE
}

install_version() {
    if is_root && command -v flock >/dev/null; then
        take_lock
        remove_unused_versions # What a killed run has left may be what fills the disk.
    fi
    check_machine
    cd /
    begin_changes
    say "Installing lls-ingest $version..." "正在安装 lls-ingest $version……"
    build_version
    add_user_and_config
    say "Trying it on the configuration, in the service's sandbox..." "正在服务的沙箱中按现有配置试运行……"
    try_version "$new" "$new/package" ||
        fail "the new version failed its trial, for the reason above" "新版本试运行未通过，原因见上"

    adopt_plain_venv
    old=$(linked "$prefix/current")
    link_commands
    note_previous
    switch_to "$new"
    place_system_files "$new/package"
    link_package
    restart_or_return
    remove_unused_versions
    remove_plain_venv
    place_completion
    say "Installed lls-ingest $version." "已安装 lls-ingest $version。"
    advise
}

roll_back() {
    check_installation
    take_lock
    begin_changes
    previous=$(linked "$prefix/current/previous")
    [ -n "$previous" ] || fail "there is no earlier version to return to" "没有可以回退的旧版本"
    version=$(version_of "$previous")
    say "Trying $version on the configuration and the stored state..." "正在按现有配置和已存状态试运行 $version……"
    judge=--state
    [ -z "$force" ] || judge=
    try_version "$previous" "$source" $judge ||
        fail "a rollback to $version is ruled out, for the reason above" "无法回退到 $version，原因见上"
    rm -f "$previous/previous"
    switch_to "$previous"
    [ ! -d "$previous/package" ] || place_system_files "$previous/package"
    restart_or_return
    place_completion
    say "Returned to lls-ingest $version." "已回退到 lls-ingest $version。"
    advise
}

uninstall() {
    check_installation
    take_lock
    case $force$(property StatusText) in "NOT STORING"*)
        fail "frames wait in memory for the disk, and would be lost. Cure that first, or add --force" \
            "有数据帧因磁盘故障仍在内存中，卸载会使其丢失。请先排除故障，或加 --force"
        ;;
    esac
    remove_service
    remove_program
    say "Removed lls-ingest. The archive, /etc/lls-ingest, your changes to the units and the user lls-ingest are kept." \
        "已卸载 lls-ingest。存档、/etc/lls-ingest、对 systemd 单元的修改和用户 lls-ingest 均已保留。"
}

action=install may_restart=yes force='' unknown=''
while [ $# != 0 ]; do
    case $1 in
    install | check | rollback | uninstall) action=$1 ;;
    --no-restart) may_restart='' ;;
    --force) force=--force ;;
    --lang=*) language=${1#*=} ;;
    --lang) language=${2:-} && [ $# -gt 1 ] && shift ;;
    -h | --help) action=help ;;
    *) unknown=$1 ;;
    esac
    shift
done
case $language in zh | en) ;; *) unknown="--lang $language" ;; esac
if [ -n "$unknown" ]; then
    say "error: cannot understand $unknown" "错误：无法识别 $unknown" >&2
    usage >&2
    exit 2
fi

case $action in
help) usage ;;
check) check_machine && say "This machine can take lls-ingest $version." "本机满足 lls-ingest $version 的安装条件。" ;;
install) install_version ;;
rollback) roll_back ;;
uninstall) uninstall ;;
esac

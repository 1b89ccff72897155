# shellcheck shell=sh disable=SC2154 # main.sh sets the variables.
# The user, the configuration, the units and the running daemon.

units=/etc/systemd/system
trial=lls-ingest-trial
system_files="lls-ingest.service:$units/lls-ingest.service lls-ingest.socket:$units/lls-ingest.socket
60-lls-ingest.conf:/etc/sysctl.d/60-lls-ingest.conf lls-ingest.sysusers:/etc/sysusers.d/lls-ingest.conf"
is_config_new='' is_restart_due=''

property() {
    systemctl show --value --property="$1" lls-ingest.service
}

add_user_and_config() {
    if ! id lls-ingest >/dev/null 2>&1; then
        if command -v systemd-sysusers >/dev/null; then
            systemd-sysusers "$new/package/systemd/lls-ingest.sysusers" 2>/dev/null || :
        fi
        id lls-ingest >/dev/null 2>&1 ||
            useradd --system --user-group --home-dir /var/lib/lls-ingest --shell /sbin/nologin lls-ingest
    fi
    [ ! -e "$config" ] || return 0
    write_file 640 "$config" lls-ingest <"$new/package/config/lls-ingest.toml" # It will hold the alarms' tokens.
    is_config_new=yes
}

# Whether the file is other than any that a release has put there. A masked unit counts.
is_edited() {
    [ -L "$1" ] && return
    [ -e "$1" ] || return
    ! grep -qs "^$(sha256sum <"$1" | cut -d' ' -f1)" "$source/installer/released.sha256" "$prefix/shipped.sha256"
}

place_system_files() {
    for pair in $system_files; do
        shipped=$1/systemd/${pair%:*} path=${pair#*:}
        sum=$(sha256sum <"$shipped" | cut -d' ' -f1)
        if ! grep -qs "^$sum" "$prefix/shipped.sha256"; then
            echo "$sum  ${pair%:*}" >>"$prefix/shipped.sha256"
        fi
        if is_edited "$path"; then
            say "Kept your $path. This version's is $prefix/package/systemd/${pair%:*}" \
                "已保留修改过的 $path。本版本的原始文件为 $prefix/package/systemd/${pair%:*}"
        elif ! cmp -s "$shipped" "$path"; then
            write_file 644 "$path" <"$shipped"
        fi
    done
    sysctl --quiet --load /etc/sysctl.d/60-lls-ingest.conf 2>/dev/null ||
        warn "could not apply /etc/sysctl.d/60-lls-ingest.conf now" "暂时无法应用 /etc/sysctl.d/60-lls-ingest.conf"
    systemctl daemon-reload
}

# The [Service] lines that will be in force with the version $1, drop-ins included.
service_lines() {
    unit=$1/package/systemd/lls-ingest.service
    if [ ! -f "$unit" ] || { [ -s "$units/lls-ingest.service" ] && is_edited "$units/lls-ingest.service"; }; then
        unit=$units/lls-ingest.service
    fi
    for file in "$unit" "$units"/lls-ingest.service.d/*.conf /run/systemd/system/lls-ingest.service.d/*.conf; do
        [ ! -f "$file" ] || awk '
            { sub(/^\357\273\277/, ""); sub(/^[ \t]+/, ""); sub(/[ \t\r]+$/, "") }
            /^[#;]/ { next }
            sub(/\\$/, " ") { begun = begun $0; next }
            { $0 = begun $0; begun = "" }
            /^\[/ { section = $0; next }
            section == "[Service]" { sub(/[ \t]*=[ \t]*/, "="); print }' "$file"
    done
}

# Runs the trial.py of the package $2 with the version $1, as the service's user, in its sandbox and with its variables.
try_version() {
    end_trial
    lines=$(service_lines "$1")
    arguments=$(printf '%s\n' "$lines" | sed -n 's/^ExecStart=.*lls[-_]ingest run/ /p' | tail -n 1)
    write_file 644 "/run/$trial.py" <"$2/installer/trial.py"
    write_file 644 "/run/systemd/system/$trial.service" <<UNIT
[Service]
$(printf '%s\n' "$lines" | grep -Ev '^(Exec|Restart|Watchdog|Timeout|Runtime|Standard|Type=|Notify|PIDFile=|Sockets=|FileDesc)')
Type=oneshot
TimeoutStartSec=600
RuntimeDirectory=$trial
RuntimeDirectoryPreserve=yes
ExecStart=/bin/sh -c 'exec "\$\$@" >/run/$trial/output 2>&1' sh $1/bin/python -I -X utf8 /run/$trial.py --lang=$language ${3:-} ${arguments:---config $config}
UNIT
    systemctl daemon-reload
    outcome=0
    systemctl start "$trial.service" 2>/dev/null || outcome=1
    if [ -s "/run/$trial/output" ]; then
        show <"/run/$trial/output" >&2
    elif [ $outcome != 0 ]; then
        systemctl status --no-pager --full "$trial.service" >&2 || :
    fi
    end_trial
    return $outcome
}

end_trial() {
    [ -e "/run/systemd/system/$trial.service" ] || return 0
    systemctl stop "$trial.service" 2>/dev/null || :
    systemctl reset-failed "$trial.service" 2>/dev/null || :
    rm -rf "/run/$trial" "/run/$trial.py" "/run/systemd/system/$trial.service"
    systemctl daemon-reload
}

# Release 761a98f hands systemd each connection by itself, which fails with thousands.
has_too_many_connections() {
    pid=$(property MainPID)
    running=$(tr '\0' '\n' 2>/dev/null <"/proc/$pid/cmdline" | head -n 1)
    set -- "${running%/bin/*}"/lib/python*/site-packages/lls_ingest/daemon/systemd.py
    [ -f "$1" ] && [ "$(find "/proc/$pid/fd" -lname 'socket:*' 2>/dev/null | wc -l)" -gt 2020 ]
}

# A daemon that ran before and does not start now gets its version back.
restart_or_return() {
    state=$(property ActiveState)
    case $state in inactive | failed) return 0 ;; esac
    if has_too_many_connections; then
        warn "the running release cannot hand over more than 2,000 connections. At a time without lightning, run:
    systemctl stop lls-ingest.socket lls-ingest && systemctl start lls-ingest" \
            "正在运行的旧版本无法交接 2000 个以上的连接。请在没有雷电时执行：
    systemctl stop lls-ingest.socket lls-ingest && systemctl start lls-ingest"
        return
    fi
    if [ -z "$may_restart" ]; then
        is_restart_due=yes
        return
    fi
    say "Restarting the daemon..." "正在重启服务……"
    ! systemctl restart lls-ingest.service 2>/dev/null || return 0
    journalctl --unit=lls-ingest.service --lines=8 --output=cat --no-pager | show >&2
    if [ "$state" = active ] && [ -n "$old" ]; then
        switch_to "$old"
        [ ! -d "$old/package" ] || place_system_files "$old/package"
        systemctl restart lls-ingest.service || :
        try_version "$old" "$source" --state || :
    fi
    fail "the daemon did not start with $version: see journalctl -u lls-ingest" \
        "服务未能以 $version 启动，请查看 journalctl -u lls-ingest"
}

advise() {
    if [ -n "$is_restart_due" ]; then
        say "The daemon runs as before until: systemctl restart lls-ingest" "重启服务后生效：systemctl restart lls-ingest"
    elif ! systemctl is-active --quiet lls-ingest.service; then
        say "Next, set centre and both allow lists in $config, and run: systemctl enable --now lls-ingest" \
            "下一步：在 $config 中设置 centre 和两处 allow，然后执行 systemctl enable --now lls-ingest"
    fi
    [ -z "$is_config_new" ] ||
        say "Only root and the group lls-ingest can read the configuration. To let an operator in: usermod -aG lls-ingest NAME" \
            "只有 root 和 lls-ingest 组能读取配置文件。为值班账号授权：usermod -aG lls-ingest 用户名"
}

remove_service() {
    end_trial
    for unit in lls-ingest.socket lls-ingest.service; do
        [ "$(systemctl show --value --property=ActiveState $unit)" = inactive ] || systemctl stop $unit
        systemctl disable --quiet $unit 2>/dev/null || :
    done
    for pair in $system_files; do
        is_edited "${pair#*:}" || rm -f "${pair#*:}"
    done
    systemctl daemon-reload
}

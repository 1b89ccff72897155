# shellcheck shell=sh disable=SC2154 # main.sh sets the variables.
# What a machine needs. Nothing here changes anything, and all that is missing is named at once.

lacking=''

lacks() {
    [ -n "$lacking" ] || say "error: nothing was changed, because:" "错误：未做任何改动，原因如下：" >&2
    lacking=yes
    say "  - $1" "  - $2" >&2
}

is_root() {
    [ "$(id -u)" = 0 ]
}

is_at_least() {
    [ "$(printf '%s\n' "$1" "$2" | sort -V | head -n 1)" = "$2" ]
}

# Sets `version`, `python_version` and `python`, which is empty if the bundle has its own.
check_machine() {
    check_system
    check_files
    if read_wheels; then
        check_processor
        check_libraries
        check_python
        check_disk
    fi
    [ -z "$lacking" ] || exit 1
}

check_installation() {
    check_system
    [ -e "$prefix/install.sh" ] || [ -d "$prefix/versions" ] || [ -f "$prefix/pyvenv.cfg" ] ||
        lacks "lls-ingest is not installed" "尚未安装 lls-ingest"
    [ -z "$lacking" ] || exit 1
    cd /
}

check_system() {
    is_root || lacks "this needs root: run it with sudo" "需要 root 权限，请用 sudo 运行"
    for tool in awk cmp find findmnt flock sha256sum; do
        command -v $tool >/dev/null || lacks "the command $tool is missing" "缺少命令 $tool"
    done
    if [ ! -d /run/systemd/system ]; then
        lacks "systemd is not running" "systemd 没有运行"
    elif found=$(systemctl --version | sed -n '1s/^systemd \([0-9]*\).*/\1/p') && ! is_at_least "$found" 239; then
        lacks "systemd 239 or later is needed, and this is $found" "需要 systemd 239 或更高版本，本机为 $found"
    fi
}

check_files() {
    [ -f "$source/target" ] || [ -f "$source/SHA256SUMS" ] || return 0 # A checkout.
    if ! damage=$(cd "$source" && LC_ALL=C sha256sum --check --quiet --strict SHA256SUMS 2>&1); then
        damage=$(printf '%s\n' "$damage" | sed -n '1{s/^sha256sum: //;s/: .*//;p;}')
        lacks "files are damaged or missing, first $damage: copy the bundle again, and unpack it with tar on this machine" \
            "文件损坏或缺失（首个为 $damage）：请重新拷贝安装包，并在本机用 tar 解压"
        return
    fi
    for wheel in "$source"/wheels/*.whl; do
        grep -qF "  wheels/${wheel##*/}" "$source/SHA256SUMS" && continue
        lacks "wheels/${wheel##*/} is not of this bundle: unpack it into an empty directory" \
            "wheels/${wheel##*/} 不属于本安装包：请解压到空目录"
        return
    done
}

# A wheel's name says what it is for, as in numpy-2.3.5-cp311-cp311-manylinux_2_28_x86_64.whl.
read_wheels() {
    set -- "$source"/wheels/lls_ingest-*.whl "$source"/wheels/numpy-*.whl
    if [ $# != 2 ] || [ ! -f "$1" ] || [ ! -f "$2" ]; then
        lacks "wheels/ is missing or incomplete: run this from a bundle, or after 'make wheels'" \
            "wheels/ 不存在或不完整：请在解压后的安装包中运行，或先执行 make wheels"
        return 1
    fi
    version=$(echo "${1##*/}" | cut -d- -f2)
    python_version=$(echo "${2##*/}" | cut -d- -f3 | sed 's/^cp3/3./')
    processor=$(echo "${2##*/}" | sed 's/.*linux[0-9_]*_\([a-z].*\)\.whl$/\1/')
}

check_processor() {
    found=$(uname -m)
    if [ "$found" != "$processor" ]; then
        lacks "this is for $processor, and the processor is $found: make a bundle with ARCH=$found" \
            "本安装包适用于 $processor，本机处理器为 $found：请用 ARCH=$found 重新制作"
    elif [ "$found" = x86_64 ] && ! grep -qw sse4_2 /proc/cpuinfo; then
        warn "the processor lacks SSE4.2, so all will work but an export to Parquet" \
            "处理器不支持 SSE4.2，除导出 Parquet 外，其他功能均可使用"
    fi
}

check_libraries() {
    [ -f "$source/target" ] || return 0
    needed=$(sed -n 's/^glibc //p' "$source/target")
    found=$(getconf GNU_LIBC_VERSION 2>/dev/null | cut -d' ' -f2)
    is_at_least "${found:-0}" "$needed" ||
        lacks "glibc $needed or later is needed, and this machine has ${found:-none}" \
            "需要 glibc $needed 或更高版本，本机为 ${found:-无}"
    known=$(ldconfig -p 2>/dev/null) || return 0
    # shellcheck disable=SC2013 # They are words.
    for library in $(sed -n 's/^libraries //p' "$source/target"); do
        case $known in
        *"$library ("*) ;;
        *) lacks "the system library $library is missing" "缺少系统库 $library" ;;
        esac
    done
}

check_python() {
    python=''
    [ ! -d "$source/python" ] || return 0
    ask='import sys, venv; sys.version.startswith(sys.argv[1] + ".") and print(sys._base_executable)'
    for name in "${PYTHON:-python$python_version}" "${PYTHON:-python3}"; do
        python=$("$name" -I -c "$ask" "$python_version" 2>/dev/null) && [ -n "$python" ] && break
    done
    if [ -z "$python" ]; then
        lacks "Python $python_version is needed: name it with PYTHON=/path/to/python, or make a bundle with CPYTHON=" \
            "需要 Python $python_version：请用 PYTHON=/路径/python 指定，或用 CPYTHON= 制作自带 Python 的安装包"
        return
    fi
    for path in "$python" "$(readlink -f "$python")"; do
        case $path in /home/* | /root/* | /run/user/* | /tmp/* | /var/tmp/*)
            lacks "the service's sandbox hides $path: name a Python under /usr or /opt with PYTHON=" \
                "服务的沙箱看不到 $path：请用 PYTHON= 指定 /usr 或 /opt 下的 Python"
            return
            ;;
        esac
    done
}

check_disk() {
    place=$prefix
    while [ ! -d "$place" ]; do place=$(dirname "$place"); done
    case ,$(findmnt --noheadings --output OPTIONS --target "$place/" 2>/dev/null | tail -n 1), in
    ,ro,*) lacks "$place is mounted read-only" "$place 以只读方式挂载" ;;
    *,noexec,*) lacks "$place is mounted noexec, so no program can run from it" "$place 以 noexec 方式挂载，其中的程序无法运行" ;;
    esac
    # Unpacked and compiled, wheels grow about fourfold. The rest is left for an archive on the same disk.
    needed=$((5 * $(mebibytes "$source/wheels") + 2 * $(mebibytes "$source/python") + 100))
    found=$(df -Pm "$place/" | awk 'NR == 2 { print $4 }')
    [ "$found" -ge "$needed" ] ||
        lacks "$place needs $needed MiB free, and has $found" "$place 需要 $needed MiB 可用空间，现有 $found MiB"
}

mebibytes() {
    if [ -d "$1" ]; then du -sm --apparent-size "$1/" | cut -f1; else echo 0; fi
}

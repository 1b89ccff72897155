# shellcheck shell=sh disable=SC2154 # main.sh sets the variables.
# Versions side by side in /opt/lls-ingest.
#
#   versions/NAME/    A virtual environment. It never changes, and a process that runs it names it by this path
#     python/         Its own CPython, if the bundle had one
#     package/        The docs, units and installer that came with it
#     previous        A link to the version that a rollback returns to
#   current           A link to one version. Renaming it is the whole switch
#   package           A link to that of the version installed last, which stays through a rollback
#   bin/              The commands, which lead through `current`

# The version that a link leads to, or nothing.
linked() {
    [ ! -d "$1" ] || echo "$prefix/versions/$(basename "$(readlink "$1")")"
}

version_of() {
    name=${1##*/}
    echo "${name%-*}"
}

# In one step, whatever was there.
link() {
    ln -sfn "$1" "$2.part"
    mv -fT "$2.part" "$2"
}

# Standard input becomes the file in one step. It is made where it will lie, so that it gets that place's SELinux label.
write_file() {
    mkdir -p "$(dirname "$2")"
    (umask 077 && cat >"$2.part")
    chmod "$1" "$2.part"
    chgrp "${3:-root}" "$2.part"
    sync "$2.part"
    mv -fT "$2.part" "$2"
}

make_version_directory() {
    mkdir -p "$prefix/versions"
    chmod a+rx "$prefix" "$prefix/versions"
    mktemp -d "$prefix/versions/$1-XXXXXX"
}

seal() {
    chmod -R a+rX,go-w "$1"
    ! command -v restorecon >/dev/null || restorecon -RF "$1" || :
    sync -f "$1"
}

# Sets `new`. Copies, not moves: the owners and labels of the place of unpacking must not come along.
build_version() {
    new=$(make_version_directory "$version")
    mkdir "$new/package"
    for part in installer systemd config docs licences README.md README.zh-CN.md CHANGELOG.md; do
        [ ! -e "$source/$part" ] || cp -R "$source/$part" "$new/package/"
    done
    if [ -z "$python" ]; then
        cp -R "$source/python" "$new/"
        python=$new/python/bin/python$python_version
        chmod +x "$python"
    fi
    ln -s "$source/wheels" "$new/wheels" # pip never sees a path in an encoding that it cannot read.
    set -- "$new"/wheels/pip-*.whl
    if [ -f "$1" ]; then
        "$python" -I -m venv --without-pip "$new"
        pip=$1/pip
    else
        "$python" -I -m venv "$new"
        pip=$new/bin/pip
    fi
    PIP_CONFIG_FILE=/dev/null "$new/bin/python" -I "$pip" --isolated --quiet --disable-pip-version-check \
        install --no-index --no-cache-dir --no-compile "$new"/wheels/*.whl
    cat "$new"/wheels/*.whl | sha256sum >"$new/wheels.sha256"
    rm "$new/wheels"
    [ ! -d "$new/python" ] || trust_system_certificates
    # The service may not write here. A file that does not compile only costs time at each start.
    nice "$new/bin/python" -I -m compileall -qq -x '/(tests?|pip)/' "$new/lib" "$new/python/lib" >/dev/null || :
    seal "$new"
}

# A CPython from elsewhere looks for them where its own build machine had them, and no alarm would pass over HTTPS.
trust_system_certificates() {
    for path in /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/certs/ca-certificates.crt /etc/ssl/ca-bundle.pem; do
        [ -f $path ] || continue
        echo "import os; os.environ.setdefault('SSL_CERT_FILE', '$path')" \
            >"$new/lib/python$python_version/site-packages/certificates.pth"
        return
    done
}

# Release 0.1.0 made /opt/lls-ingest itself the environment. A twin of it becomes a version like any other.
# The original stays for the daemon that runs from it, which may yet import a module.
adopt_plain_venv() {
    [ ! -L "$prefix/current" ] && [ -f "$prefix/pyvenv.cfg" ] || return 0
    found=$(find "$prefix"/lib/ -maxdepth 3 -name 'lls_ingest-*.dist-info' | sed -n '1s/.*-\(.*\)\.dist-info/\1/p')
    twin=$(make_version_directory "${found:-0.1.0}")
    for part in lib lib64; do
        [ ! -e "$prefix/$part" ] || cp -al "$prefix/$part" "$twin/"
    done
    cp -a "$prefix/bin" "$prefix/pyvenv.cfg" "$twin/"
    find "$twin/bin" -type f -exec sed -i "1s|^#!$prefix/|#!$twin/|; /VIRTUAL_ENV/s|$prefix|$twin|" {} +
    seal "$twin"
    link "$twin" "$prefix/current"
    sync "$prefix"
}

# Python finds its environment by the path that it was called by, so that one has to be a script and not a link.
link_commands() {
    mkdir -p "$prefix/bin"
    for name in lls-ingest pip pip3 activate; do
        link "../current/bin/$name" "$prefix/bin/$name"
    done
    for path in "$prefix/bin/python" "$prefix/bin/python3" "$prefix"/bin/python3.*[0-9]; do
        case $path in *'*'*) continue ;; esac
        write_file 755 "$path" <<SCRIPT
#!/bin/sh
exec "\$(readlink -f $prefix/current)/bin/python" "\$@"
SCRIPT
    done
}

# Installing the same again repairs it, and leaves the way back as it is.
note_previous() {
    previous=$old
    ! cmp -s "$new/wheels.sha256" "$prefix/current/wheels.sha256" || previous=$(linked "$old/previous")
    [ -z "$previous" ] || link "$previous" "$new/previous"
}

switch_to() {
    sync "$1" "$prefix/bin" "$prefix"
    link "$1" "$prefix/current"
    sync "$prefix"
}

link_package() {
    link "$new/package" "$prefix/package"
    write_file 755 "$prefix/install.sh" <<SCRIPT
#!/bin/sh
exec sh $prefix/package/installer/main.sh "\$@"
SCRIPT
    mkdir -p /usr/local/bin /usr/local/share/doc
    link "$prefix/bin/lls-ingest" /usr/local/bin/lls-ingest
    [ -L /usr/local/share/doc/lls-ingest ] || rm -rf /usr/local/share/doc/lls-ingest
    link "$prefix/package/docs" /usr/local/share/doc/lls-ingest
}

# 0.1.0 has none, and would answer the Tab key with its help.
place_completion() {
    if script=$("$prefix/bin/lls-ingest" completion bash 2>/dev/null); then
        printf '%s\n' "$script" | write_file 644 "$completion"
    else
        rm -f "$completion"
    fi
}

is_in_use() {
    # shellcheck disable=SC2062 # The patterns come by standard input, so that grep does not find itself.
    printf '%s\n' "$@" | grep -qsF -f - /proc/[0-9]*/cmdline /proc/[0-9]*/maps
}

remove_unused_versions() {
    for folder in "$prefix"/versions/*; do
        for kept in current current/previous package/..; do
            # shellcheck disable=SC3013 # Every shell has -ef, and POSIX since 2024.
            [ ! "$folder" -ef "$prefix/$kept" ] || continue 2
        done
        is_in_use "/versions/${folder##*/}/" || rm -rf "$folder"
    done
}

remove_plain_venv() {
    is_in_use "$prefix/bin/python" "$prefix/lib/" "$prefix/lib64/" ||
        (cd "$prefix" && rm -rf include lib lib64 pyvenv.cfg)
}

# By name, since an operator may have put the archive in here.
remove_program() {
    rm -rf "$completion" /usr/local/bin/lls-ingest /usr/local/share/doc/lls-ingest
    (cd "$prefix" && rm -rf bin include lib lib64 pyvenv.cfg current ./*.part shipped.sha256 install.sh package versions)
    rmdir "$prefix" 2>/dev/null || :
}

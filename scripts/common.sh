#!/usr/bin/env bash
# Functions that the other scripts share. They run in the top directory of the checkout.

# quietly LABEL COMMAND...
# Shows the label and the seconds taken, on one line. The command's output appears only if it fails.
quietly() {
    local label=$1 log status start=$SECONDS
    shift
    log=$(mktemp --tmpdir cwb-cache-XXXXXX.log)
    printf '%s ... ' "$label" >&2
    # With `if` or `||` around it, a function would run on after an error.
    set +e
    (
        set -e
        "$@"
    ) </dev/null >"$log" 2>&1
    status=$?
    set -e
    if [[ $status = 0 ]]; then
        echo "$((SECONDS - start)) s" >&2
        rm "$log"
    else
        { echo failed && tail -n 40 "$log" && echo "The whole log is in $log"; } >&2
    fi
    return "$status"
}

has_apt() { command -v apt-get >/dev/null; }

as_root() {
    if [[ $EUID = 0 ]]; then "$@"; else sudo "$@"; fi
}

apt_install() {
    as_root apt-get update
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-remove --no-install-recommends "$@"
}

# install_lacking PACKAGE...
# Does nothing on a system without apt.
install_lacking() {
    local package lacking=()
    has_apt || return 0
    for package in "$@"; do
        [[ $(dpkg-query --show --showformat='${Status}' "$package" 2>/dev/null) = *'ok installed'* ]] || lacking+=("$package")
    done
    [[ ${#lacking[@]} = 0 ]] || quietly "Installing ${lacking[*]}" apt_install "${lacking[@]}"
}

# install_build_tools [PACKAGE...]
install_build_tools() {
    local needed found rust=()
    needed=$(sed -n 's/^rust-version = "1\.\([0-9]*\).*/\1/p' Cargo.toml)
    found=$(cargo --version 2>/dev/null | sed -n 's/^cargo 1\.\([0-9]*\).*/\1/p') || true
    if [[ ${found:-0} -lt $needed ]]; then
        # The plain cargo of these releases is too old.
        if grep -qs '^1[23]\.' /etc/debian_version; then rust=(cargo-web); else rust=(cargo); fi
    fi
    install_lacking build-essential ca-certificates perl libperl-dev libclang-dev "${rust[@]}" "$@"
}

# Debian 12 has promtool only together with the server, which its package would enable and start.
unpack_promtool() {
    local download package=prometheus
    as_root apt-get update
    if [[ $(apt-cache show promtool) = Package:* ]]; then package=promtool; fi
    download=$(mktemp -d)
    (cd "$download" && apt-get download "$package")
    mkdir -p target/tools
    dpkg-deb --fsys-tarfile "$download"/*.deb | tar --extract --directory target/tools --strip-components 3 ./usr/bin/promtool
    rm -r "$download"
}

# unpack_packages NAME PACKAGE...
# Puts their files in target/tools/NAME, and installs only the libraries that they need.
# Installing them would start a server, or restart an Apache that is there.
unpack_packages() {
    local name=$1 download package libraries
    shift
    as_root apt-get update
    download=$(mktemp -d)
    (cd "$download" && apt-get download "$@")
    for package in "$download"/*.deb; do
        dpkg-deb --extract "$package" "$download/$name"
        mapfile -t libraries < <(dpkg-deb --field "$package" Depends | grep -oP '(^|, )\Klib[^ ,]*\d[^ ,]*')
        install_lacking "${libraries[@]}"
    done
    mkdir -p target/tools
    mv "$download/$name" target/tools
    rm -r "$download"
}

# Without these, some tests skip. None of the packages has a service.
install_test_tools() {
    PATH=$PATH:$PWD/target/tools
    if [[ ${CWB_CACHE_SKIP_EXTRAS:-} != 1 ]] && has_apt; then
        install_lacking apache2-bin libcgi-pm-perl libfcgi-perl libplack-perl libplack-middleware-session-perl \
            libtest-pod-perl libtest-pod-coverage-perl redis-tools starman bindfs squashfs-tools
        [[ -d target/tools/apache ]] || quietly 'Fetching mod_perl and mod_fcgid' unpack_packages apache libapache2-mod-perl2 libapache2-mod-fcgid
        [[ -d target/tools/servers ]] || quietly 'Fetching nginx and lighttpd' unpack_packages servers nginx fcgiwrap lighttpd
        command -v promtool >/dev/null || quietly 'Fetching promtool' unpack_promtool
        # Debian's package redis-server adds only this link, and the service.
        ln -sf /usr/bin/redis-check-rdb target/tools/redis-server
    fi
}

# Writes the files of the distribution to stdout, as a tar archive. In a git checkout, that includes new ones.
pack_sources() {
    if [[ -e .git ]]; then
        git ls-files --cached --others --exclude-standard | grep -vxFf <(git ls-files --deleted)
    else
        cat MANIFEST
    fi | tar --create --verbatim-files-from --files-from -
}

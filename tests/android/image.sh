#!/bin/bash
# Sourced: finds what the Android scripts need to know of an image.
# shellcheck disable=SC2034

die() {
    echo "${0##*/}: $*" >&2
    exit 2
}

# The ELF machine of a program, in hex.
machine_of() {
    [[ -f $1 && $(od -An -N4 -tx1 "$1") == ' 7f 45 4c 46' ]] && od -An -j18 -N1 -tx1 "$1" | tr -d ' '
}

# xtask COMMAND [ARGUMENT...]: what it builds is for the image in ROOT.
xtask() {
    cargo run --quiet --locked --profile checked -p xtask \
        --manifest-path "$(dirname "${BASH_SOURCE[0]}")/../../Cargo.toml" -- "$@"
}

# lay_out IMAGE DIR: copies an image's native files to where the device has them under DIR.
# Sets `sdk` and `is_recovery`, and examines DIR.
lay_out() {
    local facts
    [[ ${1:-} ]] || die "name an Android image: ROOT=IMAGE"
    facts=$(xtask lay-out "$1" "$2") || die "$1 cannot be used"
    read -r sdk is_recovery <<<"$facts"
    examine_image "$2"
}

# Takes a directory that `lay_out` has made. Sets `image`, `system`, `processor` and `lib` (lib64 or lib).
examine_image() {
    image=$(realpath "${1:?name a directory}")
    system=$image/system
    case $(machine_of "$system/bin/servicemanager") in
    b7) processor=arm64 lib=lib64 ;;
    3e) processor=x86_64 lib=lib64 ;;
    28) processor=arm lib=lib ;;
    *) die "the image's system/bin/servicemanager is not a program for arm64, x86-64 or 32-bit arm" ;;
    esac
}

# The Debian packages that it takes to boot the image.
need_emulator() {
    local emulator=qemu-system-arm
    [[ $processor != x86_64 ]] || emulator=qemu-system-x86
    "$(dirname "${BASH_SOURCE[0]}")/../../scripts/need-packages" "$emulator" cpio e2fsprogs fakeroot policycoreutils secilc xz-utils ||
        die "a package is missing"
}

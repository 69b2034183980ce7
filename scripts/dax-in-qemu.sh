#!/bin/bash
# Runs the broker on a DAX file system in an emulated machine, and kills it while it takes records.
# docs/persistent-memory.md says what that shows.
#
# Usage: scripts/dax-in-qemu.sh [ONCELOG_BINARY]
# Needs Debian on x86-64, with: qemu-system-x86 busybox-static cpio e2fsprogs ndctl
set -euo pipefail

scripts=$(dirname "$(realpath "$0")")
binary=${1:-$scripts/../target/release/oncelog}
PATH=$PATH:/usr/sbin:/sbin

fail() {
    echo "dax-in-qemu: $*" >&2
    exit 1
}

[ -x "$binary" ] || fail "$binary is missing; run \`cargo build --release\` or name a binary"
for tool in qemu-system-x86_64 busybox cpio mkfs.ext4 ndctl apt-get; do
    command -v "$tool" >/dev/null || fail "$tool is not installed"
done

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root

# Unpacks Debian's kernel and the modules for NVDIMMs and ext4, and installs nothing.
fetch_kernel() {
    local package
    package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')
    [ -n "$package" ] || fail "apt knows no kernel; run \`apt-get update\`"
    (cd "$work" && apt-get download -qq "$package")
    mkdir -p "$work/kernel" "$root/lib"
    dpkg-deb --fsys-tarfile "$work"/*.deb | tar -x -C "$work/kernel" --wildcards \
        '*/vmlinuz-*' '*/drivers/nvdimm/*' '*/drivers/acpi/nfit/*' '*/fs/ext4/*' '*/fs/jbd2/*' \
        '*/fs/mbcache*' '*/kernel/*/crc*'
    mv "$(find "$work/kernel" -type d -path '*/lib/modules')" "$root/lib/"
}

# Copies a program into the guest under a name, with the libraries that it needs.
add_program() {
    install -D "$1" "$root/bin/$2"
    { ldd "$1" 2>/dev/null || true; } | awk '{ print $2 == "=>" ? $3 : $1 }' | while read -r library; do
        if [ -f "$library" ]; then install -D "$library" "$root$library"; fi
    done
}

fetch_kernel
add_program "$binary" oncelog
for tool in busybox mkfs.ext4 ndctl; do
    add_program "$(command -v "$tool")" "$tool"
done
install "$scripts/dax-guest.sh" "$root/init"
(cd "$root" && find . | cpio --quiet -o -H newc) >"$work/initrd"

timeout 300 qemu-system-x86_64 -accel tcg -cpu max -smp 2 -machine pc,nvdimm=on \
    -m 1G,slots=2,maxmem=4G -nodefaults -nic none -display none -serial stdio -no-reboot \
    -object "memory-backend-file,id=pmem,share=on,mem-path=$work/nvdimm,size=512M" \
    -device nvdimm,memdev=pmem \
    -kernel "$work"/kernel/boot/vmlinuz-* -initrd "$work/initrd" \
    -append 'console=ttyS0 quiet panic=-1' </dev/null | tr -d '\r' | tee "$work/console"

grep -qx PASSED "$work/console" || fail "the guest's checks did not pass"

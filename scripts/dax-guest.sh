#!/bin/busybox sh
# shellcheck shell=dash
# The first process of the machine that dax-in-qemu.sh boots. It prints PASSED if every check holds.
set -eu

[ $$ = 1 ] || { echo "this formats /dev/pmem0, so only dax-in-qemu.sh may run it" >&2; exit 1; }
/bin/busybox --install -s /bin
trap 'poweroff -f' EXIT

URL=http://127.0.0.1:7411
KILLS=3
RECORDS_BEFORE_KILL=40

fail() {
    echo "FAILED: $*"
    cat /tmp/log
    exit 1
}

# Waits up to a minute for a command to succeed.
await() {
    for _ in $(seq 600); do
        if "$@" >/dev/null 2>&1; then return; fi
        sleep 0.1
    done
    fail "gave up on: $*"
}

# Starts the broker on a folder, and checks which medium it chose.
serve() {
    oncelog serve --medium auto --data "$1" >/tmp/log 2>&1 &
    broker=$!
    await wget -qO- $URL/healthz
    grep -q "medium: $2," /tmp/log || fail "auto did not choose $2 for $1"
    echo "$1: $(grep -o 'medium: .*' /tmp/log)"
}

kill_broker() {
    kill -KILL "$broker"
    wait "$broker" 2>/dev/null || true
}

# Sends the numbers from $1 on, one a request, until one gets no reply. Notes each that did.
produce() {
    local n=$1
    while wget -qO /dev/null $URL/v1/topics/numbers/records 2>/dev/null \
        --post-data "{\"producer\":\"p\",\"seq\":$n,\"records\":[{\"value\":$n}]}"; do
        echo "$n" >>/tmp/acknowledged
        n=$((n + 1))
    done
}

acknowledged() { wc -l </tmp/acknowledged; }
has_acknowledged() { [ "$(acknowledged)" -ge "$1" ]; }

mkdir -p /proc /sys /dev /tmp /mnt
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
touch /tmp/log /tmp/acknowledged
ip link set lo up
depmod
modprobe -a nfit nd_pmem crc32c_generic ext4
await test -b /dev/pmem0
/bin/ndctl create-namespace --force --reconfig namespace0.0 --mode fsdax >/dev/null
await test -b /dev/pmem0
/bin/mkfs.ext4 -q -b 4096 /dev/pmem0
echo "Linux $(uname -r), with $(grep -owm1 'clwb' /proc/cpuinfo || echo 'no clwb')"

# The same device without DAX shows that the choice follows the mount.
mount -t ext4 /dev/pmem0 /mnt
serve /mnt/without-dax fsync
kill_broker
umount /mnt

mount -t ext4 -o dax=always /dev/pmem0 /mnt
serve /mnt/with-dax pmem
# `sf` is the kernel's flag for a mapping made with MAP_SYNC.
awk '/with-dax\/heap$/ { heap = 1 } heap && /^VmFlags/ { print; exit }' "/proc/$broker/smaps" |
    grep -qw sf || fail "the heap is not mapped with MAP_SYNC"
echo "the heap is mapped with MAP_SYNC"
oncelog topic create numbers

for round in $(seq $KILLS); do
    produce $(($(acknowledged) + 1)) &
    producer=$!
    await has_acknowledged $((round * RECORDS_BEFORE_KILL))
    kill_broker
    wait "$producer"
    serve /mnt/with-dax pmem
    oncelog consume numbers >/tmp/stored
    count=$(acknowledged) stored=$(wc -l </tmp/stored)
    seq "$stored" | cmp -s - /tmp/stored || fail "the records are not 1 to $stored, once each"
    # The request that got no reply may have been stored. It is sent again in the next round.
    [ "$stored" = "$count" ] || [ "$stored" = $((count + 1)) ] ||
        fail "$count records were acknowledged, and $stored are stored"
    echo "SIGKILL $round: $count records acknowledged, $stored stored, in order and once each"
done
echo PASSED

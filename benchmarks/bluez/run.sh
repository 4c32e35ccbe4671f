#!/bin/bash
# Runs glucast against real BlueZ and a real kernel in a QEMU guest, with the simulated sensor as its peer.
# Usage: [PYTHON=.venv/bin/python] benchmarks/bluez/run.sh [DROPS]
# For Debian on x86-64. The kernel and BlueZ are unpacked under build/, not installed. The guest has no network.
set -euo pipefail
umask 022

here=$(dirname "$(realpath "$0")")
project=$(realpath "$here/../..")
python=$(realpath --no-symlinks "$(command -v "${PYTHON:-$project/.venv/bin/python}")")
drops=${1:-20}
work=$project/build/bluez

fail() {
    echo "$0: $*" >&2
    exit 2
}

[[ $drops =~ ^[1-9][0-9]{0,2}$ ]] || fail "DROPS must be from 1 to 999"
absent=()
for package in qemu-system-x86 busybox-static cpio kmod dbus-daemon dbus-system-bus-common libglib2.0-0 libudev1; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || absent+=("$package")
done
((${#absent[@]} == 0)) || fail "first run: sudo apt-get install ${absent[*]}"
"$python" -c 'import bleak, bumble, glucast' 2>/dev/null || fail "first run: pip install -e '.[virtual-sensor]'"

if [[ ! -d $work/debs ]]; then
    rm -rf "$work" && mkdir -p "$work/draft"
    kernel=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ {print $2}')
    (cd "$work" && apt-get download "$kernel" bluez) || fail "cannot fetch the kernel and BlueZ; try apt-get update"
    for deb in "$work"/*.deb; do dpkg-deb -x "$deb" "$work/draft"; done
    [[ -e $work/draft/lib/modules ]] || ln -s ../usr/lib/modules "$work/draft/lib/modules"
    /sbin/depmod -b "$work/draft" "$(ls "$work/draft/lib/modules")"
    mv "$work/draft" "$work/debs"
fi

root=$work/initramfs
version=$(ls "$work/debs/lib/modules")
rm -rf "$root" && mkdir -p "$root"/{boot,dev,etc/bluetooth,etc/dbus-1/system.d,proc,run/dbus,sys,tmp,var/lib/bluetooth}
for folder in bin lib lib64 sbin; do ln -s "usr/$folder" "$root/$folder"; done
chmod 1777 "$root/tmp"
ln -s ../run "$root/var/run"
cp /bin/busybox "$work/debs/usr/libexec/bluetooth/bluetoothd" "$root/boot/"
cp "$(find "$work/debs" -name bluetooth.conf -path '*dbus-1*')" "$root/etc/dbus-1/system.d/"
printf '[Policy]\nAutoEnable=true\n' >"$root/etc/bluetooth/main.conf"
printf 'root:x:0:0::/tmp:/bin/sh\nmessagebus:x:100:100::/:/bin/false\nglucast:x:102:102::/tmp:/bin/false\n' >"$root/etc/passwd"
printf 'root:x:0:\nmessagebus:x:100:\nbluetooth:x:101:\nglucast:x:102:\n' >"$root/etc/group"

{
    echo '#!/boot/busybox sh'
    echo 'b=/boot/busybox; $b mount -t proc p /proc; $b mount -t sysfs s /sys; $b mount -t devtmpfs d /dev'
    # Python may be mounted below the guest's own /root, which the kernel makes private.
    echo '$b chmod 755 / /root'
    /sbin/modprobe -d "$work/debs" -S "$version" --show-depends -a \
        virtio_pci 9pnet_virtio 9p sha512_generic ctr drbg cmac ecb hci_vhci |
        awk '$1 == "insmod" && !seen[$2]++ {print $2}' | while read -r module; do
        cp "$module" "$root/boot/"
        echo "\$b insmod /boot/${module##*/}"
    done
} >"$root/init"

# The guest borrows the programs, Python and the project from this machine, read-only.
shares=()
while read -r folder; do
    tag=share${#shares[@]}
    shares+=(-virtfs "local,path=$folder,mount_tag=$tag,security_model=none,readonly=on,multidevs=remap")
    printf '$b mkdir -p %q; $b mount -t 9p -o ro,cache=loose,msize=262144 %s %q\n' "$folder" "$tag" "$folder"
done >>"$root/init" < <("$python" -c 'import sys; print(*sorted({"/usr", sys.prefix, sys.base_prefix, sys.argv[1]}), sep="\n")' "$project")
printf 'HOME=/tmp PATH=/usr/bin PYTHONPATH=%q %q -u %q %d\n$b poweroff -f\n' \
    "$project/edge_runtime" "$python" "$here/guest.py" "$drops" >>"$root/init"
chmod +x "$root/init"
(cd "$root" && find . | cpio --quiet -o -H newc) >"$work/initramfs.cpio"

timeout $((1200 + 30 * drops)) qemu-system-x86_64 -cpu max -m 1024 -nodefaults -nic none -display none -no-reboot \
    -serial stdio -kernel "$work/debs/boot/vmlinuz-$version" -initrd "$work/initramfs.cpio" "${shares[@]}" \
    -append 'console=ttyS0 quiet loglevel=3 panic=-1' </dev/null | tee "$work/console.log"
grep -q '^All steps passed' "$work/console.log"

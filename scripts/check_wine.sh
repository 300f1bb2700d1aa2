#!/usr/bin/env bash
# Runs the main commands in Windows Python, under Wine. It needs micromamba, uv, and Debian's
# wine, wine64 and binutils-mingw-w64-x86-64. Give a folder to keep the set-up for the next run.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(realpath -m "${1:-$(mktemp -d)}")
mkdir -p "$work" && cd "$work"
on_z() { echo "Z:${1//\//\\}"; }

export WINEPREFIX="$work/prefix" WINEARCH=win64 WINEDEBUG=-all LANG=C.UTF-8
export WINEDLLOVERRIDES="mscoree,mshtml=;winedbg.exe=;ucrtbase=n,b"  # NumPy needs conda's runtime
WINEPATH="$(on_z "$work/python");$(on_z "$work/python/Library/bin")"
LSLAPICFG=$(on_z "$root/rtsource/lsl/loopback.cfg")
export WINEPATH LSLAPICFG
unset PYTHONPATH
trap 'wineserver -k || true' EXIT

if [ ! -d prefix ]; then
    micromamba create -q -y --platform win-64 -c conda-forge -p "$work/python" python=3.12
    mv python/DLLs/_wmi.pyd python/DLLs/_wmi.off  # it calls a function that Wine 8 lacks
    wineboot -i && wine winecfg -v win10
    # Rust's extensions take their random numbers from a library that Wine 8 lacks too.
    printf '%s\n' "LIBRARY bcryptprimitives.dll" EXPORTS "ProcessPrng = advapi32.SystemFunction036" >random.def
    x86_64-w64-mingw32-as -o empty.o </dev/null
    x86_64-w64-mingw32-ld --shared -e 0 empty.o random.def \
        -o prefix/drive_c/windows/system32/bcryptprimitives.dll
fi
uv pip install -q --python-platform x86_64-pc-windows-msvc --python-version 3.12 \
    --target python/Lib/site-packages --reinstall-package rtsource "${root}[devices]"

rm -rf run && mkdir run && cd run
rtsource() {
    printf '\n== rtsource %s\n' "$*"
    timeout 600 wine ../python/python.exe -m rtsource "$@" </dev/null 2>&1 | tail -n 4
}
rtsource demo --no-browser --seconds 10 --out sessions
rtsource replay sessions/2* --verify
rtsource report sessions/2* --out report.html
rtsource export sessions/2* --format bids --out bids
rtsource run --device synthetic --seconds 5 --port 0 --out headset
rtsource inspect headset/2*
rtsource simulate --out "Müller.fif" --seconds 40 --sfreq 128
printf 'subject\teeg\nA\tMüller.fif\nB\tMüller.fif\n' >people.tsv
rtsource cohort people.tsv train amica --models 2 --max-iter 10 --out models
rtsource localize "Müller.fif" --band 8 13
rtsource study create trial --config alpha --participants 2 --sessions 1 --simulated --key trial.key
rtsource study enroll trial P1
echo "Every command ended with status 0."

#!/usr/bin/env bash
# Build the image, and run a study in it on two ranks. The result lands in FOLDER.
#
#     [RANKS=2] [BASE=image] scripts/container.sh [FOLDER [STUDY]]
#
# It uses Docker or Podman if one works. Otherwise, as root, it uses Buildah on a Debian base that debootstrap
# makes, which needs neither an engine nor an image registry. STUDY is built in, or a file in FOLDER.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
folder=$(realpath -m "${1:-results}")
launch=(-n "${RANKS:-2}" defect-homog run "${2:-inclusions}")
build=(--tag defect-homog ${BASE:+--build-arg "BASE=$BASE"} ${PIP_CERT:+--secret "id=ca,src=$PIP_CERT"})

# Root lends a new folder to the image's own user. Anyone else runs the image as themselves.
user=()
if [[ $(id -u) != 0 ]]; then
    user=(--user "$(id -u):$(id -g)")
    mkdir -p "$folder"
elif [[ ! -d $folder ]]; then
    install -d -o 1000 -g 1000 "$folder"
fi

for engine in docker podman; do
    if "$engine" info >/dev/null 2>&1; then
        [[ $engine == podman && ${#user[@]} != 0 ]] && user+=(--userns keep-id)
        "$engine" build "${build[@]}" "$root"
        exec "$engine" run --rm --shm-size=1g "${user[@]}" -v "$folder:/results" --entrypoint mpirun \
            defect-homog "${launch[@]}"
    fi
done

if [[ $(id -u) != 0 ]] || ! command -v buildah >/dev/null || ! command -v debootstrap >/dev/null; then
    echo "No Docker or Podman engine answers. Start one, or as root: apt-get install buildah debootstrap" >&2
    exit 1
fi
export STORAGE_DRIVER=vfs BUILDAH_ISOLATION=chroot
if [[ -z ${BASE:-} ]]; then
    build+=(--pull-never --build-arg BASE=localhost/defect-homog-base)
    if ! buildah inspect --type image localhost/defect-homog-base >/dev/null 2>&1; then
        tree=$(mktemp -d)
        chmod 755 "$tree"
        debootstrap --variant=minbase trixie "$tree" ${MIRROR:+"$MIRROR"}
        base=$(buildah from scratch)
        buildah add "$base" "$tree" /
        buildah commit --rm "$base" localhost/defect-homog-base
        rm -rf --one-file-system "$tree"
    fi
fi
buildah bud "${build[@]}" "$root"
container=$(buildah from --pull-never localhost/defect-homog)
trap 'buildah rm "$container" >/dev/null' EXIT
buildah run -v "$folder:/results" "$container" -- mpirun "${launch[@]}"

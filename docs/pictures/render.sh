#!/bin/sh
# Renders the README's pictures. Give it the `slush` program if that is not on the path. It needs ffmpeg.
set -eu
slush="${1:-slush}"
out="$(dirname "$0")"
frames="$(mktemp -d)"
trap 'rm -r "$frames"' EXIT

for shot in crates:2.6 lava:5 stove:8 skins:2 honey:4 surf:1.2 vase:0.75 statue:4; do
    scene="${shot%:*}"
    "$slush" run "$scene" --seconds "${shot#*:}" --size 960x540 --picture "$frames/$scene.png"
    ffmpeg -v error -y -i "$frames/$scene.png" -q:v 3 "$out/$scene.jpg"
done

"$slush" run splash --seconds 2.4 --every 0.0667 --size 560x315 --quality medium --picture "$frames/splash.png"
ffmpeg -v error -y -framerate 15 -i "$frames/splash_%04d.png" -quality 85 -loop 0 "$out/splash.webp"

#!/bin/sh
# Renders the pictures of the README and the manual. Give it the `slush` program if that is not on the path. It needs
# ffmpeg, and the Python packages of `reference.py`.
set -eu
slush="${1:-slush}"
out="$(dirname "$0")"
frames="$(mktemp -d)"
trap 'rm -r "$frames"' EXIT

for shot in harbour:2.2 cave:6 stream:5 stove:8 skins:2 puddles:3.1 materials:0.6 honey:4 surf:1.2 vase:0.75 statue:4 \
    flag:3 ropes:2.5 worm:2 kitchen:2; do
    scene="${shot%:*}"
    "$slush" run "$scene" --seconds "${shot#*:}" --size 960x540 --picture "$frames/$scene.png"
    ffmpeg -v error -y -i "$frames/$scene.png" -q:v 3 "$out/$scene.jpg"
done

"$slush" run splash --seconds 2.4 --every 0.0667 --size 560x315 --quality medium --picture "$frames/splash.png"
ffmpeg -v error -y -framerate 15 -i "$frames/splash_%04d.png" -quality 85 -loop 0 "$out/splash.webp"

"$slush" run "$out/reference.slush.ron" --seconds 0.4 --size 640x360 --picture "$frames/ours.png" --mesh "$frames/liquid.obj"
python3 "$out/reference.py" "$frames/liquid.obj" "$frames/traced.png"
ffmpeg -v error -y -i "$frames/ours.png" -i "$frames/traced.png" -filter_complex hstack -q:v 2 "$out/reference.jpg"

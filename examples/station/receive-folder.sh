#!/bin/sh
# receive-folder.sh FOLDER [FLAG...] runs kalep rx on each file in the folder, and fails if any of the runs did.

folder=$1
shift
files=0
failures=0

# A shell holds a signal back while a command runs in the foreground, so rx runs in the background.
trap 'kill $! 2>/dev/null; wait; exit 130' INT TERM

for file in "$folder"/*; do
    case $file in *.sigmf-data) continue ;; esac # it is read with its .sigmf-meta
    [ -f "$file" ] || continue
    files=$((files + 1))
    printf 'receiving %s\n' "$file" >&2
    kalep rx --input="$file" --name="${file##*/}" "$@" &
    wait $! || failures=$((failures + 1))
done

echo "files in $folder: $files, of which $failures failed" >&2
[ "$files" -gt 0 ] && [ "$failures" -eq 0 ]

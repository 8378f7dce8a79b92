# Sourced by the commands. The comment at the top of each is a help text that needs nothing installed.
description=$(awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0")
wants_help=
for argument in "$@"; do
    case $argument in -h | --help) wants_help=yes ;; esac
done

# For a command that has no other help.
describe_if_asked() {
    if [ -n "$wants_help" ]; then
        echo "$description"
        exit 0
    fi
}

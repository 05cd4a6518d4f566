# shellcheck shell=bash
# As much of DevStack's functions as the plugin uses, for machines without a checkout.

# shellcheck disable=SC2034
declare -A GITDIR PROJECT_VENV

function define_plugin {
    :
}

function echo_summary {
    echo "$@"
}

function die {
    echo "$2" >&2
    exit 1
}

function enable_plugin {
    GITDIR[$1]=$DEST/$1
}

function enable_service {
    ENABLED_SERVICES+=",$1"
}

function disable_service {
    :
}

function is_service_enabled {
    local service
    for service in "$@"; do
        [[ ,$ENABLED_SERVICES, == *,$service,* ]] && return 0
    done
    return 1
}

# shellcheck disable=SC1090,SC1091
function run_phase {
    local folder=${GITDIR[nova-vnf-scheduler]}/devstack
    if [[ $1 == source ]]; then
        source "$folder/settings"
    else
        source "$folder/plugin.sh" "$@"
    fi
}

function async_init {
    :
}

function async_runfunc {
    "$1" &
}

function async_wait {
    wait
}

function iniget_multiline {
    awk -v section="[$2]" -v option="$3" '
        /^\[/ { inside = $0 == section }
        inside && sub("^" option " *= *", "") { printf "%s%s", gap, $0; gap = " " }
        END { print "" }' "$1"
}

function iniget {
    iniget_multiline "$@"
}

function inidelete {
    local text
    text=$(awk -v section="[$2]" -v option="$3" '
        /^\[/ { inside = $0 == section }
        !(inside && $0 ~ "^" option " *=")' "$1")
    echo "$text" > "$1"
}

function iniset_multiline {
    local file=$1 section=$2 option=$3 text
    shift 3
    grep -qxF "[$section]" "$file" || printf '\n[%s]\n' "$section" >> "$file"
    inidelete "$file" "$section" "$option"
    text=$(LINES_TO_ADD=$(printf '%s\n' "${@/#/$option = }") awk -v section="[$section]" '
        { print }
        $0 == section { print ENVIRON["LINES_TO_ADD"] }' "$file")
    echo "$text" > "$file"
}

function iniset {
    iniset_multiline "$1" "$2" "$3" "$4"
}

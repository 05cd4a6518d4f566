#!/usr/bin/env bash
# phases.sh FOLDER PHASE...: run the plugin's phases as DevStack would, but inside FOLDER.
# What would change this machine is only written to FOLDER/calls.
# shellcheck disable=SC1090,SC1091,SC2034,SC2317,SC2329

DEST=$1
shift
TOP_DIR=$DEST

if [[ -n ${DEVSTACK_DIR:-} ]]; then
    source "$DEVSTACK_DIR/functions"
else
    source "$(dirname "$0")/standins.sh"
fi

function record {
    echo "$*" >> "$DEST/calls"
}

# Its only use is on NOVA_VNF_LINK_DIR, which lies inside FOLDER.
function sudo {
    "$@"
}

function setup_develop {
    record setup_develop "$@"
}

function pip_uninstall {
    record pip_uninstall "$@"
}

function run_process {
    is_service_enabled "$1" && record run_process "$@"
}

function stop_process {
    record stop_process "$@"
}

function openstack {
    record openstack "$@"
    echo limit-id
}

function recreate_database {
    rm -f "$DEST/$1.sqlite"
}

function database_connection_url {
    echo "sqlite:///$DEST/$1.sqlite?timeout=9&cached_statements=99"
}

# As slow a writer as DevStack's can be: whatever is set meanwhile is lost.
function configure_neutron_nova {
    local before
    before=$(cat "$NOVA_CONF")
    touch "$DEST/job-started"
    sleep 0.5
    echo "$before" > "$NOVA_CONF"
    iniset "$NOVA_CONF" neutron default_floating_pool public
}

HOSTNAME=devstack
ENABLED_SERVICES=key,n-api,n-sch,n-cond,n-cpu,placement-api
NOVA_CONF_DIR=$DEST/nova
NOVA_CONF=$NOVA_CONF_DIR/nova.conf
NOVA_CPU_CONF=$NOVA_CONF_DIR/nova-cpu.conf
NOVA_VNF_LINK_DIR=$DEST/bin
NOVA_API_PASTE_INI=$NOVA_CONF_DIR/api-paste.ini
source "$DEST/localrc"

set -o errexit
async_init
run_phase source
for phase in "$@"; do
    if [[ $phase == post-config ]]; then
        rm -f "$DEST/job-started"
        async_runfunc configure_neutron_nova
        timeout 30 sh -c "until [ -e '$DEST/job-started' ]; do sleep 0.05; done"
    fi
    case $phase in
        unstack | clean) run_phase "$phase" ;;
        *) run_phase stack "$phase" ;;
    esac
    async_wait configure_neutron_nova
done

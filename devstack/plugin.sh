# shellcheck shell=bash
# DevStack sources this file once for each phase.

# shellcheck source=devstack/lib/nova-vnf-scheduler
source "$(dirname "${BASH_SOURCE[0]}")/lib/nova-vnf-scheduler"

# A node that only computes needs nothing.
if is_service_enabled n-api n-sch; then
    case "$1 ${2:-}" in
        "stack install")
            echo_summary "Installing nova-vnf-scheduler"
            install_nova_vnf
            ;;
        "stack post-config")
            # n-api and n-sch start before the next phase.
            echo_summary "Configuring nova-vnf-scheduler"
            configure_nova_vnf
            init_nova_vnf
            ;;
        "stack extra")
            strip_nova_vnf_from_compute
            # The reconciler needs Placement, which is up by now.
            start_nova_vnf
            ;;
        "stack test-config")
            check_nova_vnf
            ;;
        "unstack "*)
            stop_nova_vnf
            unconfigure_nova_vnf
            ;;
        "clean "*)
            unconfigure_nova_vnf
            cleanup_nova_vnf
            ;;
    esac
fi

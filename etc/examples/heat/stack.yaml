heat_template_version: 2021-04-16
description: Firewalls in front of app servers, with room and bandwidth reserved for them.

parameters:
  ingress: {type: number, default: 1200, description: Mbit/s. It decides the number of firewalls.}
  app_count: {type: number, default: 2}
  firewall_user_data: {type: string, default: "#cloud-config\n"}
  network: {type: string, default: private}

resources:
  chain:
    type: NovaVnf::Chain
    properties:
      name: {get_param: OS::stack_name}
      definition:
        ingress: {get_param: ingress}
        # Heat boots a replacement before it deletes a server, so each role needs a surge.
        functions:
          - {name: fw, capacity: 600, flavor: small, surge: 1}
        app: {count: {get_param: app_count}, internal: 300, external: 200, flavor: large, surge: 1}

  fw:
    type: OS::Heat::ResourceGroup
    update_policy:
      rolling_update: {max_batch_size: 1}  # at most the role's surge
    properties:
      count: {get_attr: [chain, counts, fw]}
      resource_def:
        type: OS::Nova::Server
        properties:
          flavor: small
          image: firewall
          networks: [{network: {get_param: network}}]
          user_data_format: RAW
          user_data: {get_param: firewall_user_data}
          scheduler_hints: {group: {get_attr: [chain, group_id]}, vnf_role: fw}

  app:
    type: OS::Heat::ResourceGroup
    update_policy:
      rolling_update: {max_batch_size: 1}
    properties:
      count: {get_attr: [chain, counts, app]}
      resource_def:
        type: OS::Nova::Server
        properties:
          flavor: large
          image: app
          networks: [{network: {get_param: network}}]
          user_data_format: RAW
          scheduler_hints: {group: {get_attr: [chain, group_id]}, vnf_role: app}

outputs:
  chain: {value: {get_attr: [chain, group_id]}}

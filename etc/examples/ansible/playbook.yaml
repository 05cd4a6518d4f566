# Makes the cloud match a chain file. Run it again after each edit, or with -e state=absent.
- name: Run a chain
  hosts: localhost
  connection: local
  gather_facts: false
  vars:
    chain_name: shop
    chain_file: "{{ playbook_dir }}/chain.yaml"
    state: present
    chain: "{{ shown.stdout | from_json }}"
    # Each server's name and role.
    wanted: >-
      {%- set servers = {} -%}
      {%- for role in (chain.roles if state == 'present' else []) -%}
        {%- for number in range(1, role.count + 1) -%}
          {%- set _ = servers.update({chain_name ~ '-' ~ role.name ~ '-' ~ number: role}) -%}
        {%- endfor -%}
      {%- endfor -%}
      {{ servers }}

  tasks:
    - name: Create the server group
      openstack.cloud.server_group:
        name: "{{ chain_name }}"
        policy: soft-affinity
      register: group

    - name: Reserve room and bandwidth
      when: state == 'present'
      block:
        - name: Give the group its chain
          ansible.builtin.command:
            argv: [openstack, server, chain, set, "{{ group.server_group.id }}",
                   --file, "{{ chain_file }}", --format, json]
          register: change
          changed_when: (change.stdout | from_json).values() | select | list | length > 0

        - name: Read how many servers each role needs
          ansible.builtin.command:
            argv: [openstack, server, chain, show, "{{ group.server_group.id }}", --format, json]
          register: shown
          changed_when: false

    - name: Find the group's servers
      openstack.cloud.server_info:
        name: "{{ chain_name }}-*"
      register: found

    - name: Delete those that are not wanted
      openstack.cloud.server:
        name: "{{ item.id }}"
        state: absent
      loop: >-
        {{ found.servers | selectattr('id', 'in', group.server_group.member_ids)
                         | rejectattr('name', 'in', wanted) }}
      loop_control: {label: "{{ item.name }}"}

    - name: Boot those that are missing
      openstack.cloud.server:
        name: "{{ item.key }}"
        flavor: "{{ item.value.flavor_id }}"
        image: "{{ item.value.image }}"
        nics: "{{ item.value.networks | map('community.general.dict_kv', 'net-name') }}"
        auto_ip: false
        scheduler_hints:
          group: "{{ group.server_group.id }}"
          vnf_role: "{{ item.value.name }}"
      loop: "{{ wanted | dict2items | rejectattr('key', 'in', found.servers | map(attribute='name')) }}"
      loop_control: {label: "{{ item.key }}"}

    - name: Delete the server group, and with it the chain
      when: state == 'absent'
      openstack.cloud.server_group:
        name: "{{ chain_name }}"
        state: absent

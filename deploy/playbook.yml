# Written by `sensor-launcher bundle`, which replaces it. Run: ansible-playbook -i inventory.yml playbook.yml
#
# Each set of software and each set of settings has a folder of its own, named by its digest in the inventory.
# So a new release is installed and checked beside the running one, and one link switches between them.
- name: Install or upgrade sensor-node, one device at a time
  hosts: sensor_nodes
  serial: 1
  any_errors_fatal: true
  become: true
  gather_facts: false
  vars:
    bundle: "{{ playbook_dir }}/{{ sensor_node_id }}"
    software: /opt/sensor-node/software/{{ sensor_node_software }}
    release: /opt/sensor-node/releases/{{ sensor_node_release }}
    current: /opt/sensor-node/current
    device: "{{ survey.stdout | from_json }}"
  tasks:
    - name: See what the device has
      ansible.builtin.shell: |
        printf '{"id": "%s", "linked": "%s", "running": "%s", "installed": "%s", "groups": "%s"}' \
          "$(sed -n 's/^SENSOR_NODE_ID=//p' {{ current }}/sensor-node.env)" \
          "$(readlink {{ current }})" \
          "$(readlink /proc/$(systemctl show --value -p MainPID sensor-node)/cwd)" \
          "$(ls {{ software }}/installed)" \
          "$(getent group dialout gpio i2c spi | cut -d: -f1 | paste -sd,)"
      register: survey
      changed_when: false
      check_mode: false

    - name: Refuse to turn one node into another
      ansible.builtin.fail:
        msg: >-
          This device is node {{ device.id }}, and a device runs one service. Correct the address of node
          {{ sensor_node_id }}, or add -e replace_node=true if it is to take this device over.
      when: device.id not in ["", "all"] and sensor_node_id not in device.id.split(",") and not replace_node | default(false) | bool

    - name: Add the service's user
      ansible.builtin.user:
        name: sensor-node
        system: true
        home: /var/lib/sensor-node
        create_home: false
        shell: /usr/sbin/nologin
        groups: "{{ device.groups }}"
        append: true

    - name: Make the folders
      ansible.builtin.file:
        path: "{{ item }}"
        state: directory
        mode: "0755"
      loop: [/etc/sensor-node, "{{ software }}", "{{ release }}"]

    - name: Install the software
      when: device.installed == ""
      block:
        - name: Copy the wheels
          ansible.builtin.copy:
            src: "{{ playbook_dir }}/software/"
            dest: "{{ software }}/"
            mode: "0644"
        - name: Install the wheels
          ansible.builtin.command: sh {{ software }}/install.sh

    - name: Copy this node's files
      ansible.builtin.copy:
        src: "{{ bundle }}/"
        dest: "{{ release }}/"
        owner: sensor-node
        mode: preserve
        directory_mode: "0755"

    - name: Link them to the software
      ansible.builtin.file:
        src: "{{ software }}/venv"
        dest: "{{ release }}/venv"
        state: link
        force: true
        follow: false

    - name: Install sensor-node-check and sensor-node-ctl
      ansible.builtin.copy:
        src: "{{ software }}/{{ item }}"
        remote_src: true
        dest: /usr/local/sbin/{{ item }}
        mode: "0755"
      loop: [sensor-node-check, sensor-node-ctl]
      when: not ansible_check_mode

    - name: Check the release, leaving the running node its port and its sensor
      ansible.builtin.command: env RELEASE={{ release }} /usr/local/sbin/sensor-node-check --offline
      changed_when: false

    - name: Install the unit
      ansible.builtin.copy:
        src: "{{ bundle }}/sensor-node.service"
        dest: /etc/systemd/system/sensor-node.service
        mode: "0644"
      register: unit

    - name: Switch to the release
      when: not ansible_check_mode and (unit.changed or device.linked != release or device.running != release)
      block:
        - name: Make it the current one
          ansible.builtin.shell: ln -sfn {{ release }} {{ current }} && cp {{ release }}/topology.json {{ release }}/.loaded && sync -f {{ release }}
        - name: Restart the node, and wait until it is ready
          ansible.builtin.systemd:
            name: sensor-node
            state: restarted
            daemon_reload: true
      rescue:
        - name: Read why it did not start
          ansible.builtin.command: journalctl --unit=sensor-node --lines=15 --output=cat
          register: journal
          changed_when: false
        - name: Go back to the release before
          ansible.builtin.shell: ln -sfn {{ device.linked | quote }} {{ current }} && systemctl restart sensor-node
          when: device.linked not in ["", release]
        - name: Leave the other devices as they are
          ansible.builtin.fail:
            msg: "Node {{ sensor_node_id }} did not start:\n{{ journal.stdout }}"

    - name: Start the node at boot
      ansible.builtin.systemd:
        name: sensor-node
        enabled: true
      when: not ansible_check_mode

    - name: Reload the node if only its thresholds have changed
      ansible.builtin.shell:
        cmd: cmp -s topology.json .loaded || { systemctl reload sensor-node && cp topology.json .loaded && echo reloaded; }
        chdir: "{{ release }}"
      register: reload
      changed_when: reload.stdout != ""
      when: not ansible_check_mode

    - name: Remove old releases, and the keys in them
      ansible.builtin.command: >-
        find /opt/sensor-node/releases /opt/sensor-node/software -mindepth 1 -maxdepth 1
        ! -path {{ release }} ! -path {{ software }} -print -exec rm -rf {} +
      register: old
      changed_when: old.stdout != ""
      when: not ansible_check_mode

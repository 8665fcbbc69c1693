# docs/deployment.md says how to start it. No password has a default.
name: sfcd
services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    command: [sh, /sfcd/start.sh]
    user: "1883:1883"
    environment:
      DAEMON_PASSWORD: ${DAEMON_PASSWORD:?set it in deploy/.env}
      SENDER_PASSWORD: ${SENDER_PASSWORD:?set it in deploy/.env}
      CONTROLLER_PASSWORD: ${CONTROLLER_PASSWORD:?set it in deploy/.env}
      OPERATOR_PASSWORD: ${OPERATOR_PASSWORD:-}  # Without one, there is no such user.
      AGENT_PASSWORD: ${AGENT_PASSWORD:-}
    volumes: ["./mosquitto:/sfcd:ro", "mosquitto:/mosquitto/data"]
    ports: ["127.0.0.1:1883:1883"]
    restart: unless-stopped

  sfcd:
    build: {context: .., dockerfile: deploy/Dockerfile}
    depends_on: [mosquitto]
    environment:
      SFCD_TOPOLOGY: internet2
      SFCD_RELOAD_GUARD: "0"
      SFCD_CONSOLIDATE_EVERY: "300"
      SFCD_WAKE_COST: "3600"
      SFCD_MAKE_ROOM: "true"
      SFCD_METRICS_DETAIL: summary
      SFCD_BROKER: mqtt://mosquitto:1883
      SFCD_BROKER_USER: sfcd
      SFCD_BROKER_PASSWORD: ${DAEMON_PASSWORD:?set it in deploy/.env}
    volumes: ["state:/var/lib/sfcd"]
    ports: ["127.0.0.1:9732:9732"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.4
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/network.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

volumes: {mosquitto: {}, state: {}, prometheus: {}, grafana: {}}

#!/bin/sh
# Starts Mosquitto in its container: mosquitto.conf, with passwords from the environment.
set -eu
here=$(dirname "$0")
umask 077
run=$(mktemp -d)

printf 'sfcd:%s\nsender:%s\ncontroller:%s\n' \
    "$DAEMON_PASSWORD" "$SENDER_PASSWORD" "$CONTROLLER_PASSWORD" >"$run/sfcd.passwords"
[ -z "${OPERATOR_PASSWORD:-}" ] || printf 'operator:%s\n' "$OPERATOR_PASSWORD" >>"$run/sfcd.passwords"
[ -z "${AGENT_PASSWORD:-}" ] || printf 'agent:%s\n' "$AGENT_PASSWORD" >>"$run/sfcd.passwords"
mosquitto_passwd -U "$run/sfcd.passwords"
cat "$here/sfcd.acl" >"$run/sfcd.acl"
sed -e "s|^listener .*|listener ${LISTENER:-1883}|" \
    -e "s|/etc/mosquitto|$run|" \
    -e "s|/var/lib/mosquitto|${DATA:-/mosquitto/data}|" \
    "$here/mosquitto.conf" >"$run/mosquitto.conf"
echo "user $(id -un)" >>"$run/mosquitto.conf"

exec mosquitto -c "$run/mosquitto.conf"

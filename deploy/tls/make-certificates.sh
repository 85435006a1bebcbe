#!/bin/sh
# Make a private authority, and a certificate each for the scheduler, the workers and the client.
# Whoever holds one of the keys can run code on the cluster.
set -eu
folder=${1:?usage: make-certificates.sh NEW_FOLDER [DAYS]}
days=${2:-365}

umask 077
mkdir "$folder"
cd "$folder"

certify() {
    name=$1
    shift
    log=$(openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc \
        -days "$days" -subj "/CN=hawkesdask $name" -keyout "$name.key" -out "$name.pem" \
        -addext subjectKeyIdentifier=hash "$@" 2>&1) || { echo "$log" >&2; exit 1; }
}

certify ca -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
for role in scheduler worker client; do
    certify "$role" -CA ca.pem -CAkey ca.key \
        -addext basicConstraints=critical,CA:FALSE -addext authorityKeyIdentifier=keyid
done
# Without the authority's key, nobody can add a member later.
rm ca.key

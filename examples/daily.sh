#!/bin/sh
# A supplier's daily job: plan tomorrow, write its messages, and bill the days that have been read.
# Run it from the folder that holds readings/, prices/ and batteries.csv:  daily.sh [DAY TO PLAN]
set -eu

export TZ="${TZ:-Europe/London}"
day="${1:-$(python3 -c 'import datetime as d; print(d.date.today() + d.timedelta(1))')}"
mkdir -p plans bills messages

fastdsm plan --history readings --day "$day" --timezone "$TZ" --prices prices/* \
    --batteries batteries.csv --after plans --out "plans/$day" --overwrite
fastdsm verify "plans/$day"
fastdsm export "plans/$day" --format ocpp1.6 --out "messages/$day" --overwrite

# The readings of a day arrive as readings/DAY.csv.
for plan in plans/*/; do
    past="$(basename "$plan")"
    if [ -f "readings/$past.csv" ] && [ ! -d "bills/$past" ]; then
        fastdsm settle "$plan" readings --out "bills/$past"
    fi
done

#!/bin/sh
# To be run by `binder-shim boot`. Its status is the test's.
set -eu
thermometer=example.thermometer.IThermometer/default

binder-shim as hal_thermometer -- svcmgr serve $thermometer --aidl aidl --reply getCelsius=80 &
binder-shim as hal_fan -- svcmgr wait $thermometer --timeout 20s
speed=$(binder-shim as system_server -- svcmgr call --start --timeout 20s --aidl aidl example.fan.IFan/default adjust)
[ "$speed" = 100 ]
[ "$(cat sysfs/speed)" = 100 ]
echo "The fan runs at full speed when it is hot."

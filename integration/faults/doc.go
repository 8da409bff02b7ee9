// Package faults tests the throttle on databases that crash, freeze and drop off
// the network, beside replicas that do, and on unusual server setups. It has
// only tests. They harm only containers and processes that they started, and
// those that start a container have the build tag "slow" or "clusters".
package faults

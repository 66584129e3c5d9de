//go:build linux && !race

package simulation_test

const defaultLives = 40

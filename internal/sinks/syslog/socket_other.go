//go:build !linux

package syslog

import "net"

// unacknowledged cannot tell here, so only the replay covers bytes in flight.
func unacknowledged(*net.TCPConn) (int, error) { return 0, nil }

func confirmAtOnce(*net.TCPConn) {}

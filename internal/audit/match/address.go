package match

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"auditshipper/internal/audit"
)

// ParseNetwork reads a CIDR range, or one address in any form that a clientIP may have.
func ParseNetwork(text string) (netip.Prefix, error) {
	if network, err := netip.ParsePrefix(strings.TrimSpace(text)); err == nil {
		const mappedBits = 96
		if network.Addr().Is4In6() && network.Bits() >= mappedBits {
			network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
		}
		return network.Masked(), nil
	}
	found := audit.AppendAddresses(nil, []byte(text))
	if len(found) != 1 || strings.ContainsAny(strings.TrimSpace(text), ",; ") {
		return netip.Prefix{}, errors.New("not an address or a range; write it like 203.0.113.7, 203.0.113.0/24 or 2001:db8::/32")
	}
	return netip.PrefixFrom(found[0].Addr(), found[0].Addr().BitLen()), nil
}

func isWithin(networks []netip.Prefix, found netip.AddrPort) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(found.Addr()) })
}

// networkNeedles returns texts such as "203.0.113" for 203.0.113.0/24. Every
// spelling of an address in the networks holds one of them.
func networkNeedles(networks []netip.Prefix) (needles [][]byte) {
	for _, network := range networks {
		needles = append(needles, needlesOf(network)...)
	}
	return needles
}

func needlesOf(network netip.Prefix) [][]byte {
	octets := network.Addr().AsSlice()[:network.Bits()/8]
	if network.Addr().Is4() {
		var dotted []byte
		for _, octet := range octets {
			dotted = fmt.Appendf(dotted, "%d.", octet)
		}
		// IPv4 within IPv6 may be all in hex.
		return [][]byte{dotted[:max(0, len(dotted)-1)], []byte("ffff:")}
	}
	if len(octets) < 2 || octets[0]|octets[1] == 0 {
		return [][]byte{nil}
	}
	return [][]byte{fmt.Appendf(nil, "%x:", int(octets[0])<<8|int(octets[1]))}
}

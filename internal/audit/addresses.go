package audit

import (
	"bytes"
	"net/netip"
	"slices"
)

// maxAddresses bounds the work that one clientIP can cause.
const maxAddresses = 32

// AppendAddresses appends the distinct addresses in the text of a clientIP,
// which may be a JSON list or a list with commas, semicolons or spaces. The port
// is 0 where none is given. Zones are dropped, and IPv4 within IPv6 is unwrapped.
func AppendAddresses(dst []netip.AddrPort, clientIP []byte) []netip.AddrPort {
	start := len(dst)
	separates := func(r rune) bool { return r <= ' ' || r == ',' || r == ';' || r == '"' }
	for word := range bytes.FieldsFuncSeq(clientIP, separates) {
		found, ok := parseAddress(word)
		same := func(known netip.AddrPort) bool { return known.Addr() == found.Addr() }
		if ok && !slices.ContainsFunc(dst[start:], same) {
			dst = append(dst, found)
			if len(dst)-start == maxAddresses {
				break
			}
		}
	}
	return dst
}

func parseAddress(word []byte) (netip.AddrPort, bool) {
	var port uint16
	address, err := netip.ParseAddr(string(unbracketed(word)))
	if err != nil {
		withPort, err := netip.ParseAddrPort(string(word))
		if err != nil {
			return netip.AddrPort{}, false
		}
		address, port = withPort.Addr(), withPort.Port()
	}
	return netip.AddrPortFrom(address.WithZone("").Unmap(), port), true
}

func unbracketed(word []byte) []byte {
	if len(word) >= 2 && word[0] == '[' && word[len(word)-1] == ']' {
		return word[1 : len(word)-1]
	}
	return word
}

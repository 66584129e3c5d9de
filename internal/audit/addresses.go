package audit

import (
	"bytes"
	"net/netip"
	"slices"
	"strconv"
)

// maxAddresses bounds the work that one clientIP can cause.
const maxAddresses = 32

// AppendAddresses appends the distinct addresses in the text of a clientIP,
// which may be a JSON list or a list with commas, semicolons or spaces. The port
// is 0 where none is given. Zones are dropped, and IPv4 within IPv6 is unwrapped.
func AppendAddresses(dst []netip.AddrPort, clientIP []byte) []netip.AddrPort {
	if address, err := netip.ParseAddr(string(clientIP)); err == nil && address.Zone() == "" {
		return append(dst, netip.AddrPortFrom(address.Unmap(), 0)) // A fast path for the usual bare address.
	}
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

// parseAddress reads 192.0.2.1 or 2001:db8::1, with or without brackets and a port.
func parseAddress(word []byte) (netip.AddrPort, bool) {
	var port uint64
	address, err := netip.ParseAddr(string(unbracketed(word)))
	if colon := bytes.LastIndexByte(word, ':'); err != nil && colon > 0 {
		port, err = strconv.ParseUint(string(word[colon+1:]), 10, 16)
		if err == nil {
			address, err = netip.ParseAddr(string(unbracketed(word[:colon])))
		}
	}
	if err != nil {
		return netip.AddrPort{}, false
	}
	return netip.AddrPortFrom(address.WithZone("").Unmap(), uint16(port)), true
}

func unbracketed(word []byte) []byte {
	if len(word) >= 2 && word[0] == '[' && word[len(word)-1] == ']' {
		return word[1 : len(word)-1]
	}
	return word
}

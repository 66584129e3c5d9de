package tsatest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"testing"
	"time"

	"github.com/notaryproject/tspclient-go"
)

// StandIn makes its own tokens, with the time that the clock tells. Its certificates are valid around the clock's time now.
func StandIn(t testing.TB, clock func() time.Time) *Authority {
	a := newAuthority(t, clock())
	a.reply = func(query []byte) ([]byte, error) { return a.ReplyAt(query, clock()) }
	return a
}

// TokenAt returns a token for the list that bears any time.
func (a *Authority) TokenAt(list []byte, at time.Time) ([]byte, error) {
	return a.ReplyAt(queryFor(list), at)
}

func queryFor(list []byte) []byte {
	request, _ := tspclient.NewRequest(tspclient.RequestOptions{Content: list, HashAlgorithm: crypto.SHA256}) // It fails only with no content.
	return der(*request)
}

// The structures of RFC 5652, with only the parts that a token needs.
type (
	content struct {
		Type  asn1.ObjectIdentifier
		Value asn1.RawValue
	}
	attribute struct {
		Type   asn1.ObjectIdentifier
		Values []asn1.RawValue `asn1:"set"`
	}
	signerID struct {
		Issuer asn1.RawValue
		Serial *big.Int
	}
	signerInfo struct {
		Version    int
		Signer     signerID
		Digest     pkix.AlgorithmIdentifier
		Attributes []attribute `asn1:"set,tag:0"`
		Algorithm  pkix.AlgorithmIdentifier
		Signature  []byte
	}
	signedData struct {
		Version      int
		Digests      []pkix.AlgorithmIdentifier `asn1:"set"`
		Content      content
		Certificates asn1.RawValue
		Signers      []signerInfo `asn1:"set"`
	}
)

var (
	sha256ID, ecdsaID = pkix.AlgorithmIdentifier{Algorithm: []int{2, 16, 840, 1, 101, 3, 4, 2, 1}}, pkix.AlgorithmIdentifier{Algorithm: []int{1, 2, 840, 10045, 4, 3, 2}}
	signedDataID      = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 2}
	tokenInfoID       = pkcs9(16, 1, 4)
)

func pkcs9(rest ...int) asn1.ObjectIdentifier { return append([]int{1, 2, 840, 113549, 1, 9}, rest...) }

func der[T any](value T) []byte {
	encoded, err := asn1.Marshal(value)
	if err != nil {
		panic(err)
	}
	return encoded
}

func tagged(inner []byte) asn1.RawValue {
	return asn1.RawValue{Class: asn1.ClassContextSpecific, IsCompound: true, Bytes: inner}
}

func attributeOf[T any](kind asn1.ObjectIdentifier, value T) attribute {
	return attribute{kind, []asn1.RawValue{{FullBytes: der(value)}}}
}

// ReplyAt answers a query in DER with a token that bears the time.
func (a *Authority) ReplyAt(query []byte, at time.Time) ([]byte, error) {
	var request tspclient.Request
	if err := request.UnmarshalBinary(query); err != nil {
		return nil, err
	}
	info := der(tspclient.TSTInfo{Version: 1, Policy: []int{1, 2, 3, 4, 1}, MessageImprint: request.MessageImprint, SerialNumber: big.NewInt(1), GenTime: at.UTC(), Nonce: request.Nonce})
	infoHash, certificateHash := sha256.Sum256(info), sha256.Sum256(a.certificate.Raw)
	attributes := []attribute{
		attributeOf(pkcs9(3), tokenInfoID),
		attributeOf(pkcs9(4), infoHash[:]),
		attributeOf(pkcs9(16, 2, 47), [][][][]byte{{{certificateHash[:]}}}),
	}
	signed, err := asn1.MarshalWithParams(attributes, "set")
	if err != nil {
		return nil, err
	}
	signedHash := sha256.Sum256(signed)
	signature, err := ecdsa.SignASN1(rand.Reader, a.key, signedHash[:])
	signer := signerInfo{1, signerID{asn1.RawValue{FullBytes: a.certificate.RawIssuer}, a.certificate.SerialNumber}, sha256ID, attributes, ecdsaID, signature}
	token := signedData{3, []pkix.AlgorithmIdentifier{sha256ID}, content{tokenInfoID, tagged(der(info))}, tagged(a.certificate.Raw), []signerInfo{signer}}
	return der(tspclient.Response{TimestampToken: asn1.RawValue{FullBytes: der(content{signedDataID, tagged(der(token))})}}), err
}

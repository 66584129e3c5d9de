package audit

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzARecordReadsTheSameAfterAnyOther(f *testing.F) {
	const usual = `{"b":"x","actionTime":"2024-10-14T07:41:50Z","a":null}`
	for _, next := range []string{
		usual, `{"b":"\u0078","actionTime":null,"a":{"z":1,"y":[null]}}`, `{"b": "x","actionTime":1 ,"a":null }`,
		`{"b":"x","actionTime":"","a":null,"A":1}`, `{"b":"x","actionTime":""}`, `{"b":nullx,"actionTime":"","a":1}`,
		"{\"b\":\"\n\",\"actionTime\":\"\",\"a\":true}", `{"b":"x","actionTime":"","a":"`, `{"b":{"c":{,"actionTime":1,"a":1}`, `{}`,
	} {
		f.Add(usual, next)
	}
	f.Add(`{"\n":1234}`, "{\"\n\":1234}")
	f.Add(`{"a":1234,"a":2345}`, `{"a":2345,"a":1234}`)
	f.Add(`{"\u0061":1234}`, `{"a":1234}`)
	f.Fuzz(func(t *testing.T, first, next string) {
		scanner := NewScanner("contoso", []byte(first+" "+next))
		if _, err := scanner.Record(); err != nil || scanner.pos != len(first) {
			return
		}
		got, gotErr := scanner.Record()

		want, wantErr := NewScanner("contoso", []byte(next)).Record()
		require.Equal(t, wantErr == nil, gotErr == nil)
		require.Equal(t, want, got)
	})
}

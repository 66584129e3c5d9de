package format_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/sinks/sinktest"
)

// largeRecords are each large in another way.
func largeRecords(size int) map[string]string {
	var everyMember []string
	for m := range audit.MemberCount {
		everyMember = append(everyMember, fmt.Sprintf(`"%s":"%s"`, m, strings.Repeat(`\u0001=\\`, size/180)))
	}
	return map[string]string{
		"text":    `{"comment":"` + strings.Repeat("🚀", size/4) + `"}`,
		"members": `{` + strings.Repeat(`"a":1,`, size/6) + `"actionUser":"ann"}`,
		"number":  strings.Repeat("9", size),
		"name":    `{"` + strings.Repeat("\xff", size) + `":1}`,
		"list":    `{"clientIP":[` + strings.Repeat(`"::1",`, size/6) + `0]}`,
		"nulls":   `{` + strings.Repeat(`"a":null,`, size/9) + `"b":null}`,
		"escapes": `{` + strings.Join(everyMember, ",") + `}`,
	}
}

func FuzzFit(f *testing.F) {
	for _, event := range append(sinktest.OddEvents(), eventOf(fullRecord)) {
		f.Add(event.Record, uint16(0))
	}
	for _, record := range largeRecords(9000) {
		f.Add([]byte(record), uint16(0))
		f.Add([]byte(record), uint16(3000))
	}
	longestTenant := strings.Repeat("t", 100)
	f.Fuzz(func(t *testing.T, text []byte, extra uint16) {
		event, limit := fuzzedEvent(t, longestTenant, text), format.MinFit+int(extra)
		for _, name := range format.Names() {
			whole := format.Named(name)(nil, event)
			framed, shortened := format.Fit([]byte("<13>"), format.Named(name), event, limit)
			require.Equal(t, "<13>", string(framed[:4]))
			line := framed[4:]
			require.LessOrEqual(t, len(line), limit, name)
			require.Equal(t, len(whole) > limit, shortened, name)
			requireValid(t, name, line, event.ID.String())
			if shortened {
				require.Contains(t, string(line), format.ShortenedMark, name)
			} else {
				require.Equal(t, whole, line, name)
			}
		}
	})
}

func TestFitCutsOnlyTheLongestValues(t *testing.T) {
	middling := strings.Repeat("m", 200)
	event := eventOf(fmt.Sprintf(`{"comment":%q,"module":%q,"actionUser":"ann","new":[1]}`, strings.Repeat("é", 50_000), middling))
	for name := range readers {
		line, _ := format.Fit(nil, format.Named(name), event, 4000)
		assert.InDelta(t, 4000, len(line), 8, "%s leaves room unused", name)
		fields := requireValid(t, name, line, event.ID.String())
		assert.Regexp(t, `^é+\.\.\.\[cut\]$`, fields[memberKey(name, "comment")])
		assert.Equal(t, middling, fields[memberKey(name, "module")])
		assert.Equal(t, "ann", fields[memberKey(name, "actionUser")])
		assert.JSONEq(t, fmt.Sprintf(`{"auditshipperShortened":%d,"new":[1]}`, len(event.Record)), fields[memberKey(name, "other")])
	}
}

func TestFitDropsUnknownMembersFirst(t *testing.T) {
	event := eventOf(largeRecords(30_000)["members"])
	for name := range readers {
		line, _ := format.Fit(nil, format.Named(name), event, format.MinFit)
		assert.Equal(t, "ann", requireValid(t, name, line, event.ID.String())[memberKey(name, "actionUser")])
	}
}

func TestFitAtTheLimit(t *testing.T) {
	event := eventOf(fullRecord)
	size := len(format.ECS(nil, event))
	for limit, want := range map[int]bool{size: false, size - 1: true, 0: true, -1: true} {
		line, shortened := format.Fit(nil, format.ECS, event, limit)
		assert.Equal(t, want, shortened, limit)
		_, hasOriginal := requireValid(t, "ecs", line, event.ID.String())["event.original"]
		assert.Equal(t, !want, hasOriginal, limit)
	}
}

func BenchmarkFit(b *testing.B) {
	for _, size := range []int{1 << 20, 4 << 20} {
		for kind, record := range largeRecords(size) {
			event := eventOf(record)
			b.Run(fmt.Sprintf("%s/%dMiB", kind, size>>20), func(b *testing.B) {
				var line []byte
				for b.Loop() {
					line, _ = format.Fit(line[:0], format.ECS, event, 65_000)
				}
			})
		}
	}
}

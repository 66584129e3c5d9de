package mirror

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/platform/bucket"
)

func TestALegalHoldCountsAsALock(t *testing.T) {
	ended, running := bucket.Lock{Until: firstDay}, bucket.Lock{Until: time.Date(2999, 1, 2, 0, 0, 0, 0, time.UTC)}
	held := bucket.Lock{Until: firstDay, LegalHold: true}
	const dated = "1 objects are locked, the first until 2999-01-02 and the last until 2999-01-02; "
	for _, c := range []struct {
		objects   []bucket.Lock
		container bucket.DefaultLock
		want      string
	}{
		{[]bucket.Lock{ended, running}, bucket.DefaultLock{}, dated + "1 object is not locked, or these credentials may not see its lock"},
		{[]bucket.Lock{held, running}, bucket.DefaultLock{}, dated + "1 objects are locked by a legal hold, until someone lifts it"},
		{[]bucket.Lock{ended, {}}, bucket.DefaultLock{LegalHold: true}, "2 objects are locked by a legal hold, until someone lifts it"},
		{[]bucket.Lock{{}}, bucket.DefaultLock{Exists: true, Days: 7}, "1 object is not locked, or these credentials may not see its lock"},
		{[]bucket.Lock{{}}, bucket.DefaultLock{Exists: true}, "the container has an immutability policy; Azure does not show here until when it locks the objects"},
	} {
		var locks Locks
		for _, lock := range c.objects {
			locks.add(lock)
		}
		locks.addContainer(c.container)
		assert.Equal(t, c.want, locks.String())
	}
}

package writer_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/internal/archive/verify"
)

// authorityOn stamps on a day of the samples.
func authorityOn(t *testing.T, n int) *tsatest.Authority {
	return tsatest.StandIn(t, func() time.Time { return Date(n) })
}

func stampedBy(authority *tsatest.Authority, p verify.Policy) verify.Policy {
	p.CheckToken = authority.Roots.Check
	return p
}

func TestOneRequestStampsTheHeadAndEveryNewSeal(t *testing.T) {
	r, authority := SealedSample(t, OurKey), authorityOn(t, 10)
	policy, head := stampedBy(authority, Trusting(OurKey)), r.Head()
	assert.Equal(t, archive.BaseFormat, r.Verify(policy).Format)
	assert.Equal(t, []string{"not stamped contoso", "not stamped other"}, r.Faults(policy))

	assert.Equal(t, 6, r.StampAll(authority.Stamp))
	assert.Zero(t, r.StampAll(authority.Stamp))
	assert.EqualValues(t, 1, authority.Requests.Load())
	list := r.Get(r.StampNames()[0])
	assert.True(t, strings.HasPrefix(list, head+"\n"+archive.HexSum([]byte(r.Get(SealName(0))))+"\n"), list)
	report := r.Verify(policy)
	assert.Empty(t, report.Faults)
	assert.Empty(t, report.Exceptions)
	assert.Equal(t, []verify.StampedMonth{{Month: "2014-12", Days: 2, ExistedBy: Date(10)}, {Month: "2015-01", Days: 1, ExistedBy: Date(10)}}, report.Tenants[0].StampedMonths)

	r.Restart(OurKey)
	r.Add(On(0, 9, 1))
	assert.Zero(t, r.StampAll(authority.Stamp), "an unsealed day needs none")
	r.SealDays(0)
	assert.Equal(t, []string{"not stamped contoso"}, r.Faults(policy))
	assert.Empty(t, r.Faults(stampedBy(authority, SealedFrom(1, 2))), "the range leaves that day out")
	assert.Equal(t, 1, r.StampAll(authority.Stamp))
	assert.Empty(t, r.Faults(policy))
	for _, line := range r.ManifestLines()[r.Anchor().Seq-4:] {
		assert.Contains(t, line, `"format":3`)
	}
}

func TestAStampIsLateFromThirtyDaysAfterItsDay(t *testing.T) {
	r, authority := SealedSample(t, OurKey), authorityOn(t, 32)
	r.StampAll(authority.Stamp)

	report := r.Verify(stampedBy(authority, SealedFrom(0, 2, "contoso")))
	require.Len(t, report.Exceptions, 1)
	assert.Equal(t, verify.LateStamp, report.Exceptions[0].Kind)
	assert.Contains(t, report.Exceptions[0].Message, "the seals of 2014-12-30 were stamped")
	assert.Empty(t, r.Verify(stampedBy(authority, SealedFrom(1, 2))).Exceptions)
}

func TestTheArchiveGoesOnWhileTheAuthorityIsAskedOrDown(t *testing.T) {
	r, authority := SealedSample(t, OurKey), authorityOn(t, 10)
	before := r.Snapshot()
	_, err := r.Stamp(t.Context(), archive.Anchor{}, func(context.Context, []byte) ([]byte, time.Time, error) { return nil, time.Time{}, errors.New("down") })
	require.EqualError(t, err, "down")
	assert.Equal(t, before, r.Snapshot())

	r.StampAll(func(ctx context.Context, list []byte) ([]byte, time.Time, error) {
		NewRigIn(t, r.Disk, r.Dir, OurKey).Add(On(5, 0, 1))
		return authority.Stamp(ctx, list)
	})
	assert.Empty(t, r.Faults(stampedBy(authority, Trusting(OurKey))))
}

func TestAStampIsKeptAsLongAsItsLastDay(t *testing.T) {
	r, authority := SealedSample(t, OurKey), authorityOn(t, 10)
	r.StampAll(authority.Stamp)
	r.Add(On(5, 0, 1))

	require.NoError(t, r.Maintain(t.Context(), Date(2)))
	assert.Empty(t, r.Faults(stampedBy(authority, SealedFrom(2, 2))))
	require.NoError(t, r.Maintain(t.Context(), Date(3)))
	assert.NoDirExists(t, r.Path(archive.StampFolder))
	assert.Empty(t, r.Faults(stampedBy(authority, verify.Policy{})))
	assert.Zero(t, r.StampAll(authority.Stamp))
}

func TestADamagedStampComesBackFromTheMirrorOrIsMadeAnew(t *testing.T) {
	for i, name := range []string{"list", "token"} {
		t.Run(name, func(t *testing.T) {
			r, authority := SealedSample(t, OurKey), authorityOn(t, 10)
			r.StampAll(authority.Stamp)
			policy, file, mirror := stampedBy(authority, Trusting(OurKey)), r.StampNames()[i], mirrorOf(r.Snapshot())
			stamped, err := r.FindUnstamped(t.Context(), archive.Anchor{})
			require.NoError(t, err)

			r.Put(file, Flip(r.Get(file), 70, 1))
			assert.Equal(t, []string{"changed " + file, "not stamped contoso", "not stamped other"}, r.Faults(policy))
			require.Empty(t, r.RepairFrom(mirror).Faults)
			assert.Empty(t, r.Faults(policy))

			r.Remove(file)
			require.Empty(t, r.RepairFrom(APIWith(nil)).Faults)
			count, err := r.Stamp(t.Context(), stamped.Through, authority.Stamp)
			require.NoError(t, err)
			assert.Equal(t, 6, count)
			assert.Empty(t, r.Faults(policy))
		})
	}
}

func TestASealThatSaysTheSameKeepsItsStamp(t *testing.T) {
	r, authority := SealedSample(t, OurKey), authorityOn(t, 10)
	r.StampAll(authority.Stamp)
	again := StatementOf("contoso", 0)
	again.Compared = Date(400)

	r.SealAll(again)
	assert.Empty(t, r.Faults(stampedBy(authority, verify.Policy{})))
	again.Withdrawn = 1
	r.SealAll(again)
	assert.Equal(t, []string{"not stamped contoso"}, r.Faults(stampedBy(authority, verify.Policy{})))
}

func TestEveryFaultInAStamp(t *testing.T) {
	authority := tsatest.StandIn(t, time.Now)
	stamping := func(c *crash) *crash {
		c.step = func() error {
			_, err := c.Stamp(c.Context(), archive.Anchor{}, authority.Stamp)
			return err
		}
		c.trusted.CheckToken = authority.Roots.Check
		return c
	}
	sealed := func(t *testing.T) *crash {
		c := newCrash(t, On(1, 0, 2))
		c.SealDays(1)
		return c
	}
	t.Run("first stamp", func(t *testing.T) { eachFault(t, func(t *testing.T) *crash { return stamping(sealed(t)) }) })
	t.Run("after a handover", func(t *testing.T) {
		eachFault(t, func(t *testing.T) *crash { return stamping(sealed(t).handingOver(OtherKey)) })
	})
}

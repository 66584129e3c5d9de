package poller

import (
	"cmp"
	"fmt"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/condition"
	"auditshipper/internal/coverage"
)

const (
	// reportedSkew is well above toleratedSkew, so that a clock near that limit does not come and go.
	reportedSkew  = 2 * time.Minute
	renewalNotice = 30 * coverage.Day
)

// Conditions lists what is wrong with the tenant, whose state is t.
func (p *Poller) Conditions(t *checkpoint.Tenant) (list condition.List) {
	if failure := cmp.Or(p.LastError(t), t.SweepError); failure != "" {
		list = append(list, condition.NewError(condition.TenantFailing, failure,
			"Correct the cause, and test it with `auditshipper check`. Collecting then goes on where it stopped"))
	}
	if t.Mismatch.Blocks(p.Tenant.scope()) {
		list = append(list, p.Tenant.mismatch())
	}
	list = append(list, p.Tenant.incompleteness(t.OpenGaps(), shortfalls(t))...)
	if t.NoRecords {
		list = append(list, condition.NewWarning(condition.NoRecords, "the API has shown no record yet, so its empty answers prove nothing and no day settles",
			"Check products and geo_locations, and run `auditshipper probe`. If the tenant is just idle, this ends with the sweep after its first record"))
	}
	list = append(list, Warnings(t.ClockSkew, p.Tenant.API.Credential().Certificate)...)
	for i := range list {
		list[i].Tenant = p.Tenant.Name
	}
	return list
}

// LastError is why the last poll failed, or empty. This process may know of a failure that a full disk has kept out of the state.
func (p *Poller) LastError(t *checkpoint.Tenant) string {
	if failure := p.LastFailure(); failure != nil {
		return failure.Error()
	}
	return t.LastError
}

// Warnings lists those about this host's clock, which is ahead of the API's by skew, and about a certificate, which may be nil.
func Warnings(skew time.Duration, certificate *aos.Certificate) (list condition.List) {
	skew = skew.Round(time.Second)
	if skew.Abs() > reportedSkew {
		direction := "ahead of"
		if skew < 0 {
			direction = "behind"
		}
		list = append(list, condition.NewWarning(condition.ClockSkew,
			fmt.Sprintf("this machine's clock is %s %s the server's", skew.Abs(), direction), "Turn on time synchronization"))
	}
	if certificate != nil && time.Until(certificate.Expiry()) < renewalNotice {
		list = append(list, condition.NewWarning(condition.CertificateExpiring,
			"the certificate expires on "+certificate.Expiry().Format(time.DateOnly), "Upload a new one under Administration > App registrations"))
	}
	return list
}

func (t Tenant) mismatch() condition.Condition {
	return condition.NewError(condition.TenantMismatch, ErrOtherTenant.Error(), "Correct the config or, if it is right, run "+t.acceptCommand())
}

// incompleteness lists why a tenant whose polls work may still lack records.
func (t Tenant) incompleteness(gaps coverage.Gaps, shortfalls []Confirmation) (list condition.List) {
	if len(gaps) > 0 {
		which := "there is a gap"
		if len(gaps) > 1 {
			which = fmt.Sprintf("there are %d gaps, the first", len(gaps))
		}
		list = append(list, condition.NewError(condition.Gap, fmt.Sprintf("%s from %s: %s", which, gaps[0].Range, gaps[0].Reason),
			"The rest is collected, and gaps are tried again; to give them up, run "+t.acceptCommand()))
	}
	if len(shortfalls) > 0 {
		list = append(list, condition.NewError(condition.SourceShrank, shortfalls[0].Waiting,
			"What was collected is safe, and each sweep asks again; if the records are gone for good, run "+t.acceptCommand()))
	}
	return list
}

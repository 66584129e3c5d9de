// Package forget removes a tenant that has left the config from the state's folder, and
// finds what still holds it elsewhere. docs/internals/state.md gives the order of steps.
package forget

import (
	"fmt"
	"slices"
	"strings"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
)

// Request names the tenant to forget.
type Request struct {
	// Name is any name that the tenant has had, or its id. ID chooses among several that it may mean.
	Name, ID string
	// DropUndelivered gives up the tenant's backlog and dead letters.
	DropUndelivered bool
}

// Report is what forgetting a tenant removes, and what it leaves. No list is nil.
type Report struct {
	Tenant string   `json:"tenant"`
	ID     string   `json:"id"`
	Names  []string `json:"names"`
	// Places are outside the state, and are left alone.
	Places  []Place   `json:"places"`
	Dropped []Dropped `json:"dropped"`
	// Removed holds the files and folders that are deleted beside the state's file.
	Removed []string `json:"removed"`
	Kept    []Kept   `json:"kept"`
}

// Dropped is what a sink will never get.
type Dropped struct {
	Sink        string `json:"sink"`
	Backlog     int    `json:"backlog"`
	DeadLetters int    `json:"dead_letters"`
}

// Kept is a trace of the tenant that stays in the state's folder.
type Kept struct {
	What string `json:"what"`
	Why  string `json:"why"`
}

// Plan is a removal that has been checked, and has changed nothing yet.
type Plan struct {
	Report
	config    *config.Config
	store     *checkpoint.Store
	tenant    tenant
	departure checkpoint.Departure
	archives  map[string]checkpoint.Archive
	cursors   checkpoint.Cursors
}

// NewPlan fails with a WrongTenant, or if the removal would lose or double events that the request does not give up.
func NewPlan(c *config.Config, store *checkpoint.Store, request Request) (*Plan, error) {
	p := &Plan{config: c, store: store}
	states, err := store.Tenants()
	if err != nil {
		return nil, err
	}
	p.archives, err = store.Archives()
	if err != nil {
		return nil, err
	}
	p.cursors, err = store.Cursors()
	if err != nil {
		return nil, err
	}
	all := allTenants(c, states, p.archives)
	p.tenant, err = choose(c, all, request)
	if err != nil {
		return nil, err
	}
	p.Report = Report{
		Tenant: p.tenant.name(), ID: p.tenant.id, Names: p.tenant.names,
		Places: []Place{}, Dropped: []Dropped{}, Removed: []string{}, Kept: []Kept{},
	}
	p.departure = departureOf(p.tenant, all)
	if err := p.addArchives(); err != nil {
		return nil, err
	}
	p.addSinks()
	erased, err := store.PreviewForgetTenant(p.departure)
	if err != nil {
		return nil, err
	}
	if err := p.refuseLoss(erased.Undelivered, request); err != nil {
		return nil, err
	}
	for _, u := range erased.Undelivered {
		p.Dropped = append(p.Dropped, Dropped{u.Sink, u.Backlog, u.DeadLetters})
	}
	p.keepSinkNames(erased.Sinks)
	return p, p.addFiles()
}

// Apply removes the tenant. The state's file comes last, so that after a crash it still knows whom to remove.
func (p *Plan) Apply() error {
	for _, path := range p.Removed {
		if err := removeDurably(path); err != nil {
			return fmt.Errorf("the state still holds %s, since %s cannot be removed: %w. Remove that by hand, and run this again", p.Tenant, path, err)
		}
	}
	if err := p.store.ForgetTenant(p.departure); err != nil {
		return fmt.Errorf("cannot write the state again without %s: %w. Its disk needs room for a second copy, in a folder that this user can write; then run this again", p.Tenant, err)
	}
	return nil
}

func (p *Plan) keep(what, why string) { p.Kept = append(p.Kept, Kept{what, why}) }

func (p *Plan) refuseLoss(undelivered []checkpoint.Undelivered, request Request) error {
	if len(undelivered) == 0 {
		return nil
	}
	if request.DropUndelivered {
		i := slices.IndexFunc(undelivered, func(u checkpoint.Undelivered) bool { return u.Interrupted })
		if i < 0 {
			return nil
		}
		return fmt.Errorf("nothing was removed: the sink %[1]s has begun a batch that mixes events of %[2]s with others, and would write those twice. "+
			"Fix the sink, and let `auditshipper once` finish the batch. Or remove the sink from the config, and run `auditshipper forget-sink %[1]s`", undelivered[i].Sink, p.Tenant)
	}
	var text strings.Builder
	for _, u := range undelivered {
		fmt.Fprintf(&text, "  sink %s: a backlog of %d and %d dead letters%s\n", u.Sink, u.Backlog, u.DeadLetters, p.obstacleOf(u.Sink))
	}
	return fmt.Errorf("nothing was removed, since events of %s have not been delivered:\n%s"+
		"To deliver them, fix the sink, and run `auditshipper once` for a backlog and `auditshipper dead-letters retry` for dead letters.\n"+
		"To give them up for good, add --drop-undelivered", p.Tenant, text.String())
}

// obstacleOf says why `once` alone would not deliver the tenant's events to the sink.
func (p *Plan) obstacleOf(name string) string {
	sink, found := p.sinkNamed(name)
	switch {
	case name != checkpoint.SinkOfQueue(name):
		return "; to deliver them, first put " + p.Tenant + " back into the config"
	case !found:
		return "; to deliver them, first put the sink back into the config"
	case len(sink.Tenants) > 0:
		return "; to deliver them, first put " + p.Tenant + " back into the config and into the sink's tenants"
	}
	return ""
}

func (p *Plan) sinkNamed(name string) (config.Sink, bool) {
	i := slices.IndexFunc(p.config.Sinks, func(sink config.Sink) bool { return strings.EqualFold(sink.Queue, name) })
	if i < 0 {
		return config.Sink{}, false
	}
	return p.config.Sinks[i], true
}

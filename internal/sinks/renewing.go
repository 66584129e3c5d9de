package sinks

import (
	"context"
	"errors"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

// Renewing makes a type of sink follow the files and commands of its secrets: after a
// failed write, a sink whose secrets have changed is configured and opened anew.
// A `tls:` block follows its own files, without that.
func Renewing(configure Configure) Configure {
	return func(block *setting.Block) Target {
		targets := setting.NewRenewable(block, configure)
		target := *targets.Current()
		// An archive's key is its identity, and not a credential to be swapped in passing.
		if !targets.CanChange() || target.Archive != nil {
			return target
		}
		target.Open = func(env Env) (Sink, error) {
			r := &renewing{targets: targets, env: env}
			if err := r.open(targets.Current()); err != nil {
				return nil, err
			}
			return r, nil
		}
		return target
	}
}

type renewing struct {
	Sink
	targets *setting.Renewable[Target]
	env     Env
	opened  *Target
	failed  bool
}

func (r *renewing) open(target *Target) error {
	sink, err := target.Open(r.env)
	if err != nil {
		return err
	}
	if r.Sink != nil {
		_ = r.Close() // It has failed already.
		r.env.Log.Info("a secret has changed, so the sink now uses the new one")
	}
	r.Sink, r.opened = sink, target
	return nil
}

func (r *renewing) Write(ctx context.Context, batch Batch) error {
	var unusable error
	if r.failed {
		var target *Target
		target, unusable = r.targets.RenewAfterFailure(ctx)
		if target != r.opened {
			unusable = r.open(target)
		}
	}
	err := r.Sink.Write(ctx, batch)
	r.failed = err != nil
	if !r.failed {
		return nil
	}
	return secret.WithUnusableRenewal(err, unusable)
}

func (r *renewing) Check(ctx context.Context) (string, error) {
	if checker, ok := r.Sink.(Checker); ok {
		return checker.Check(ctx)
	}
	return "", errors.New("this type of sink cannot be checked")
}

// unwrap returns the sink to ask whether it is Limited or Lingering.
func unwrap(sink Sink) Sink {
	if r, ok := sink.(*renewing); ok {
		return r.Sink
	}
	return sink
}

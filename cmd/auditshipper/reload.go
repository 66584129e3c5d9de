package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/session"
)

func newReload() *cobra.Command {
	command := &cobra.Command{
		Use:   "reload",
		Short: "Make the running daemon read its config again",
		Long: `Make the running daemon read its config again, as SIGHUP does. Unlike the signal,
this command waits, and says whether the daemon accepted the new config.`,
		Example: "  auditshipper reload --config /etc/auditshipper/config.yaml",
		Args:    arguments(),
	}
	configFile := addConfigFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		remote, err := session.Dial(command.Context(), configFile.path())
		if err != nil {
			return err
		}
		if remote == nil {
			return errors.New("no daemon holds this config's state; start one with `auditshipper run`")
		}
		if err := remote.Reload(command.Context()); err != nil {
			return err
		}
		_, err = fmt.Println("reloaded")
		return err
	}
	return command
}

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/config/scaffold"
)

func newInit() *cobra.Command {
	command := &cobra.Command{
		Use:   "init",
		Short: "Write a first config and its keys",
		Long: `Write config.yaml for one tenant, with a file sink and a signed archive, and the
archive's key pair. On a terminal, it asks for whatever you do not give as a flag,
and offers to add a Teams or Slack channel and a heartbeat monitor.
It uses no network, and it overwrites nothing.

First create an app in AvePoint Online Services, under Administration > App
registrations, with the permission audit.read.all.

For the packaged service, run it as root with --dir ` + filepath.Dir(host.SystemConfig) + `.

Regions:
` + scaffold.RegionList(),
		Example: `  auditshipper init
  auditshipper init --name contoso --region we --client-id ID --new-certificate
  auditshipper init --dir trial --name contoso --region us --client-id ID --client-secret-file secret.txt`,
		Args: arguments(),
	}
	var a scaffold.Answers
	flags := command.Flags()
	dir := flags.String("dir", ".", "the `FOLDER` to write to; it is created if it does not exist")
	flags.StringVar(&a.Name, "name", "", "a `NAME` for the tenant, which shows in events and paths")
	flags.StringVar(&a.Region, "region", "", "the `REGION` where the tenant lives")
	flags.StringVar(&a.APIURL, "api-url", "", "the API's `URL`, with --token-url in place of --region")
	flags.StringVar(&a.TokenURL, "token-url", "", "the token service's `URL`")
	flags.StringVar(&a.ClientID, "client-id", "", "the app's client `ID`")
	flags.StringVar(&a.SecretFile, "client-secret-file", "", "a `FILE` that holds the app's client secret")
	flags.BoolVar(&a.NewCertificate, "new-certificate", false, "make a certificate for the app, in place of a secret")
	flags.StringVar(&a.ChatURLFile, "chat-url-file", "", "optional: a `FILE` that holds the webhook URL of a Teams or Slack channel")
	flags.StringVar(&a.ChatType, "chat-type", "", "the chat's `TYPE`, teams or slack, if its URL does not tell")
	flags.StringVar(&a.HeartbeatURLFile, "heartbeat-url-file", "", "optional: a `FILE` that holds the URL of an outside monitor")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if err := a.CheckFlags(); err != nil {
			return usageError("%v", err)
		}
		missing := a.MissingFlags()
		if len(missing) > 0 && !console.IsTerminal(os.Stdin) {
			return usageError("there is no terminal to ask on; add %s", strings.Join(missing, "; "))
		}
		interview := scaffold.OnTerminal(command.Context())
		if len(missing) > 0 && !flags.Changed("dir") && os.Geteuid() == 0 && host.HasService() {
			forService, err := interview.Confirm("Set up the installed service, and not this folder?")
			if err != nil {
				return err
			}
			if forService {
				*dir = filepath.Dir(host.SystemConfig)
			}
		}
		site := host.SiteAt(*dir)
		if err := site.RequireUnused(); err != nil {
			return err
		}
		if err := interview.Complete(&a); err != nil {
			return err
		}
		files, err := site.Write(a)
		if err == nil {
			printNextSteps(site, a, files)
		}
		return err
	}
	return command
}

func printNextSteps(site scaffold.Site, a scaffold.Answers, files []scaffold.File) {
	var written [][]string
	for _, file := range files {
		written = append(written, []string{filepath.Join(site.Dir, file.Name), file.Purpose})
	}
	_ = printTable(os.Stdout, "NEW FILE\tPURPOSE", written) // The files are there, whether or not this is read.
	if warning := a.Secret.Warning(); warning != "" {
		console.Warn("the client secret %s", warning)
	}
	fmt.Println()
	if a.NewCertificate {
		fmt.Printf("Upload %s to the app, under Administration > App registrations in AvePoint Online Services.\n", display.Line(filepath.Join(site.Dir, scaffold.Upload)))
	}
	fmt.Println("Next:")
	if !host.SameFile(site.Dir, ".") {
		fmt.Printf("  cd %s\n", display.Line(display.ShellWord(site.Dir)))
	}
	collect := "auditshipper run           # go on collecting, every five minutes"
	if host.IsServiceFolder(site.Dir) {
		collect = "systemctl enable --now auditshipper"
	}
	fmt.Println("  auditshipper check         # test the config, the tenant and the sinks")
	if a.ChatURL != "" {
		fmt.Println("  auditshipper test-message " + scaffold.ChatSink)
	}
	fmt.Printf(`  auditshipper probe         # see how this tenant's API behaves
  auditshipper once          # collect the last 30 days
  auditshipper once --sweep  # read them again, and seal those over a week old
  auditshipper verify %s --public-key %s
  %s
`, site.Archive, scaffold.PublicKey, collect)
}

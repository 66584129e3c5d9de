package simulator

// The vendor publishes two records and no lists of values. The products and
// locations are its own, and the portal's actions have the labels of its
// exported report. All else is invented. No text holds a character that JSON
// would have to escape.

type product struct {
	code, name string
	activities []activity
}

type activity struct {
	name, operation, module, controller string
	objectType                          string
	objects                             []string
	values                              []string // what a change moves between
}

var (
	userNames = []string{
		"amara.okafor", "ben.carter", "chloe.martin", "dev.patel", "elif.yilmaz", "finn.obrien",
		"grace.kim", "hugo.silva", "ines.garcia", "jürgen.weiß", "kenji.sato", "lena.novak",
		"mateo.rossi", "noor.haddad", "olivia.brown", "piotr.wójcik", "quinn.taylor", "rosa.lopez",
		"søren.holm", "tara.singh", "admin", "svc-backup", "helpdesk", "王芳",
	}
	domains   = []string{"example.com", "example.com", "eu.example.com", "example.org"}
	networks  = []string{"192.0.2.", "198.51.100.", "203.0.113.", "2001:db8::"}
	locations = []string{"NAM", "NAM", "EUR", "EUR", "GBR", "JPN", "AUS", "PrimaryGeoLocation"}
	failures  = []string{"Access denied.", "The request timed out.", "The object is locked by another job.", "Licence limit reached."}

	sites     = []string{"Finance", "Human Resources", "Legal", "Marketing", "Geschäftsführung", "営業部", "R&D", "Launch 🚀"}
	mailboxes = []string{"ceo@example.com", "payroll@example.com", "sales@example.com", "zoë.müller@example.org"}
	documents = []string{"Q3 forecast.xlsx", "Term sheet.pdf", "Résumé du conseil.docx", "契約書.pdf", "Board minutes.docx"}
	policies  = []string{"External sharing", "Guest access", "Site ownership", "Inactive teams"}
	periods   = []string{"90 days", "1 year", "3 years", "7 years"}
	roles     = []string{"Visitor", "Member", "Owner", "Administrator"}
	services  = []string{"Cloud Backup", "Cloud Governance", "Opus"}
	apps      = []string{"SIEM export", "Reporting", "Microsoft 365"}
	keys      = []string{"Default", "Key Vault"}
	switches  = []string{"Enabled", "Disabled"}

	signIn         = activity{name: "Sign In", operation: "Login", module: "Account", controller: "AccountController"}
	signOut        = activity{name: "Sign Out", operation: "Logout", module: "Account", controller: "AccountController"}
	sessionTimeout = activity{name: "Session Timeout", controller: "AccountController"}
)

const (
	governanceCode = "GovernanceAutomation"
	confideCode    = "VDR"
)

// The portal comes first: every session starts and ends there.
var products = []product{
	{"Portal", "AvePoint Online Services", []activity{
		{"Change Password", "Update", "Common", "AccountController", "User", mailboxes, nil},
		{"Edit My Profile", "Update", "Common", "AccountController", "User", mailboxes, nil},
		{"Access AvePoint Cloud Service", "Read", "Common", "HomeController", "Service", services, nil},
		{"Download Subscription Report", "Export", "Common", "HomeController", "Service", services, nil},
		{"Connect Tenant", "Create", "Tenant Management", "TenantController", "Tenant", domains, nil},
		{"Reconnect Tenant", "Update", "Tenant Management", "TenantController", "Tenant", domains, nil},
		{"Remove Tenant", "Delete", "Tenant Management", "TenantController", "Tenant", domains, nil},
		{"Create App Profile", "Create", "App Management", "AppController", "App Profile", apps, nil},
		{"Updated App Profile", "Update", "App Management", "AppController", "App Profile", apps, nil},
		{"Edit App Profile", "Update", "App Management", "AppController", "App Profile", apps, nil},
		{"Re-authorize App Profile", "Update", "App Management", "AppController", "App Profile", apps, nil},
		{"Delete App Profile", "Delete", "App Management", "AppController", "App Profile", apps, nil},
		{"Add User", "Create", "User Management", "UserController", "User", mailboxes, nil},
		{"Edit User", "Update", "User Management", "UserController", "User", mailboxes, roles},
		{"Delete User", "Delete", "User Management", "UserController", "User", mailboxes, nil},
		{"Activate User", "Update", "User Management", "UserController", "User", mailboxes, nil},
		{"Deactivate User", "Update", "User Management", "UserController", "User", mailboxes, nil},
		{"Unlock User", "Update", "User Management", "UserController", "User", mailboxes, nil},
		{"Change Tenant Owner", "Update", "User Management", "UserController", "Tenant", domains, mailboxes},
		{"Create Encryption Profile", "Create", "Encryption Management", "KeyController", "Encryption Profile", keys, nil},
		{"Edit Encryption Profile", "Update", "Encryption Management", "KeyController", "Encryption Profile", keys, nil},
		{"Apply Encryption Profile", "Update", "Encryption Management", "KeyController", "Encryption Profile", keys, nil},
		{"Delete Encryption Profile", "Delete", "Encryption Management", "KeyController", "Encryption Profile", keys, nil},
		{"Create Container", "Create", "Auto Discovery", "ScanController", "Container", sites, nil},
		{"Edit Container", "Update", "Auto Discovery", "ScanController", "Container", sites, nil},
		{"Rename Container", "Update", "Auto Discovery", "ScanController", "Container", sites, sites},
		{"Delete Container", "Delete", "Auto Discovery", "ScanController", "Container", sites, nil},
		{"Remove Container from Scan Profile", "Delete", "Auto Discovery", "ScanController", "Container", sites, nil},
		{"Add Scan Rule", "Create", "Auto Discovery", "ScanController", "Scan Rule", sites, nil},
		{"Edit Scan Rule", "Update", "Auto Discovery", "ScanController", "Scan Rule", sites, nil},
		{"Delete Scan Rule", "Delete", "Auto Discovery", "ScanController", "Scan Rule", sites, nil},
	}},
	{"Office365Management", "Cloud Management", []activity{
		{"Copy Site", "Create", "Content", "ContentController", "Site", sites, nil},
		{"Edit Permissions", "Update", "Admin", "AdminController", "Site", sites, roles},
	}},
	{"Office365Backup", "Cloud Backup for Microsoft 365", []activity{
		{"Restore Mailbox", "Restore", "Restore", "RestoreController", "Mailbox", mailboxes, nil},
		{"Export Site", "Export", "Restore", "ExportController", "Site", sites, nil},
		{"Edit Retention", "Update", "Settings", "SettingController", "Site", sites, periods},
		{"Delete Backup", "Delete", "Data", "DataController", "Mailbox", mailboxes, nil},
	}},
	{"GsuiteBackup", "Cloud Backup for Google Workspace", []activity{
		{"Restore Drive", "Restore", "Restore", "RestoreController", "Drive", sites, nil},
		{"Start Backup", "Run", "Backup", "BackupController", "Mailbox", mailboxes, nil},
	}},
	{"CRMBackup", "Cloud Backup for Dynamics 365", []activity{
		{"Restore Table", "Restore", "Restore", "RestoreController", "Table", []string{"Account", "Contact", "Invoice"}, nil},
	}},
	{governanceCode, "Cloud Governance", []activity{
		{"Approve Request", "Update", "Tasks", "TaskController", "Team", sites, nil},
		{"Change Owner", "Update", "Workspaces", "WorkspaceController", "Team", sites, mailboxes},
	}},
	{"PolicyEnforcer", "Policies for Microsoft 365", []activity{
		{"Edit Policy", "Update", "Policies", "PolicyController", "Policy", policies, switches},
		{"Fix Violation", "Run", "Reports", "ReportController", "Site", sites, nil},
	}},
	{"CPManagement", "Insights", []activity{
		{"Export Risk Report", "Export", "Risk", "RiskController", "Site", sites, nil},
		{"Remove Sharing Link", "Delete", "Exposure", "LinkController", "File", documents, nil},
	}},
	{"SMP", "EnPower", []activity{
		{"Reset Password", "Update", "Users", "UserController", "User", mailboxes, nil},
		{"Assign Licence", "Update", "Licences", "LicenceController", "User", mailboxes, []string{"E1", "E3", "E5"}},
	}},
	{confideCode, "Confide", []activity{
		{"View File", "Read", "Projects", "FileController", "File", documents, nil},
		{"Download File", "Export", "Projects", "FileController", "File", documents, nil},
	}},
	{"AvePointRecords", "Opus", []activity{
		{"Place Hold", "Create", "Holds", "HoldController", "File", documents, nil},
		{"Edit Rule", "Update", "Rules", "RuleController", "Rule", []string{"Contracts", "Invoices"}, periods},
	}},
}

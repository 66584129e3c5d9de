package aos

// Place says where one of Regions lies.
type Place struct{ Region, Name string }

// Places lists every region, with neighbours together.
func Places() []Place {
	return []Place{
		{"us", "United States, East"},
		{"ca", "Canada, Toronto"},
		{"uk", "United Kingdom, London"},
		{"ne", "Ireland"},
		{"we", "Netherlands"},
		{"fr", "France, Paris"},
		{"de", "Germany, Frankfurt"},
		{"ch", "Switzerland, Zurich"},
		{"au", "Australia"},
		{"sg", "Singapore"},
		{"jp", "Japan, Osaka"},
		{"kr", "South Korea, Seoul"},
		{"uae", "United Arab Emirates, Dubai"},
		{"qa", "Qatar, Doha"},
		{"za", "South Africa, Johannesburg"},
		{"gcp-us", "Google Cloud, Moncks Corner"},
		{"gcp-we", "Google Cloud, Eemshaven"},
		{"gcp-au", "Google Cloud, Sydney"},
		{"gcp-jp", "Google Cloud, Tokyo"},
		{"gcp-kr", "Google Cloud, Seoul"},
		{"gov", "US Government"},
		{"fedramp", "US Government, FedRAMP"},
		{"aos2", "The AOS2 environment"},
	}
}

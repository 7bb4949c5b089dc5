package bench

// A setting is one thing about a path, a peer or an application, as a report gives it.
type setting struct {
	given bool
	text  string
	key   string // in JSON, with the unit in the name
	value any
}

type settings []setting

// describe returns the text of those that are given, each after a comma.
func (list settings) describe() (text string) {
	for _, s := range list {
		if s.given && s.text != "" {
			text += ", " + s.text
		}
	}
	return text
}

// addTo puts those that are given in a JSON object, and returns it.
func (list settings) addTo(object map[string]any) map[string]any {
	for _, s := range list {
		if s.given {
			object[s.key] = s.value
		}
	}
	return object
}

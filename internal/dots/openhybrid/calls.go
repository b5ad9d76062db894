package openhybrid

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	// The API's paper gives these two lengths.
	maxSources = 60
	maxInfo    = 1000

	maxField = 255
	// maxListed is the most addresses and prefixes in one list.
	maxListed = 10_000
)

// Alert tells a provider of an attack.
type Alert struct {
	// Incident must be new for this site, unless the alert is a repeat.
	Incident string
	Start    time.Time
	// Destination is a name, an address or a prefix.
	Destination string

	// The rest may be left out.
	Type    string
	Sources []netip.Prefix
	Port    uint16
	// Protocol is sent as a number if it is one: the paper declares a number, and shows "HTTP".
	Protocol string
	// Info holds NAME:VALUE pairs.
	Info []string
}

// Check says why the API cannot carry the alert.
func (a Alert) Check() error {
	switch sources, info := join(a.Sources), strings.Join(a.Info, "|"); {
	case a.Incident == "" || a.Destination == "" || a.Start.IsZero():
		return errors.New("an alert needs an incident, a destination and a start")
	case max(len(a.Incident), len(a.Destination), len(a.Type), len(a.Protocol)) > maxField:
		return fmt.Errorf("an alert's incident, destination, type and protocol each hold at most %d bytes", maxField)
	case len(sources) > maxSources:
		return fmt.Errorf("the sources take %d characters, and an alert holds %d; name fewer, and send the rest as an IP list", len(sources), maxSources)
	case utf8.RuneCountInString(info) > maxInfo:
		return fmt.Errorf("the notes take %d characters, and an alert holds %d", utf8.RuneCountInString(info), maxInfo)
	}
	for _, pair := range a.Info {
		if name, _, ok := strings.Cut(pair, ":"); !ok || name == "" || strings.Contains(pair, "|") {
			return fmt.Errorf("the note %.80q is not NAME:VALUE with no | in it", pair)
		}
	}
	return nil
}

// Alert sends an alert, and returns the provider's name for it.
func (c *Client) Alert(ctx context.Context, a Alert) (id string, err error) {
	if c.config.AlertURL == nil || c.config.SourceID == "" {
		return "", errors.New("an alert needs an alert-url and a source-id")
	}
	if err := a.Check(); err != nil {
		return "", err
	}
	var protocol any
	if number, err := strconv.ParseUint(a.Protocol, 10, 8); err == nil {
		protocol = number
	} else if a.Protocol != "" {
		protocol = a.Protocol
	}
	return c.post(ctx, c.config.AlertURL, struct {
		Source      string `json:"source_id"`
		Incident    string `json:"incident_id"`
		Start       string `json:"start_time"`
		Destination string `json:"destination"`
		Type        string `json:"alert_type,omitempty"`
		Sources     string `json:"source_ips,omitempty"`
		Port        uint16 `json:"destination_port,omitempty"`
		Protocol    any    `json:"destination_protocol,omitempty"`
		Info        string `json:"misc_info,omitempty"`
	}{c.config.SourceID, a.Incident, a.Start.UTC().Format(time.DateTime), a.Destination, a.Type, join(a.Sources), a.Port, protocol, strings.Join(a.Info, "|")}, "alert_id")
}

// ListType says what a provider is to do with traffic from a list's addresses.
type ListType string

// The API's two kinds of list.
const (
	Block ListType = "Blacklist"
	Allow ListType = "Whitelist"
)

// List sends an IP list, and returns the provider's name for it.
func (c *Client) List(ctx context.Context, kind ListType, listed []netip.Prefix) (id string, err error) {
	if c.config.IPListURL == nil {
		return "", errors.New("an IP list needs an ip-list-url")
	}
	if len(listed) == 0 || len(listed) > maxListed {
		return "", fmt.Errorf("the list has %d entries, and must have from 1 to %d", len(listed), maxListed)
	}
	return c.post(ctx, c.config.IPListURL, struct {
		Type   ListType `json:"type"`
		IPs    string   `json:"ips"`
		Source string   `json:"source_id,omitempty"`
	}{kind, join(listed), c.config.SourceID}, "iplist_id")
}

// Spell writes a prefix as the API does: one host has no length.
func Spell(p netip.Prefix) string {
	if p.IsSingleIP() {
		return p.Addr().String()
	}
	return p.String()
}

func join(prefixes []netip.Prefix) string {
	texts := make([]string, len(prefixes))
	for i, p := range prefixes {
		texts[i] = Spell(p)
	}
	return strings.Join(texts, ",")
}

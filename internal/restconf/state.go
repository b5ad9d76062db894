package restconf

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/mudroom/mudroom/internal/refresh"
	"github.com/mudroom/mudroom/internal/restconf/yangdata"
)

func timeText(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

func (s *session) readModels(top *yangdata.Node) error {
	models, err := s.view.Models()
	for _, m := range models {
		n := top.Add("model").Set("url", m.URL.String()).Set("status", m.Status).Set("things", strconv.Itoa(m.Things))
		n.Set("monitored", strconv.FormatBool(m.Monitor)).Set("checked", timeText(m.Checked)).Set("failure", cmp.Or(m.Failure, m.Limited))
		if m.Enforced != nil {
			fillVersion(n.Add("enforced"), m.Enforced)
		}
		if m.Waiting != nil {
			fillVersion(n.Add("waiting"), m.Waiting.Version)
		}
	}
	return err
}

func fillVersion(n *yangdata.Node, v *refresh.Version) {
	n.Set("number", strconv.Itoa(v.Number)).Set("sha256", v.Hash).Set("retrieved", timeText(v.Retrieved))
	if v.Signer != nil {
		n.Set("signer", v.Signer.Subject.String())
	}
}

func (s *session) readSwitches(top *yangdata.Node) error {
	switches, err := s.view.Switches()
	for _, one := range switches {
		n := top.Add("switch").Set("name", one.Name).Set("format", string(one.Format)).Set("state", string(one.State))
		n.Set("reason", one.Reason).Set("things", strconv.Itoa(one.Things)).Set("checked", timeText(one.Checked))
	}
	return err
}

func (s *session) readRollout(top *yangdata.Node) error {
	stats, err := s.view.Rollout()
	top.Set("stopped", strconv.FormatBool(!stats.Stopped.IsZero())).Set("reason", stats.Stopped.Reason).Set("next-window", timeText(stats.NextWindow))
	return err
}

func (s *session) readStatus(ctx context.Context, top *yangdata.Node) error {
	h, err := s.view.Health()
	top.Set("ready", strconv.FormatBool(h.Ready)).Set("enforcing", strconv.FormatBool(h.Enforcing)).Set("why", h.Why)
	top.Set("things", strconv.Itoa(h.Things)).Set("models", strconv.Itoa(h.Models))
	if err != nil {
		return err
	}
	nodes, err := s.view.Nodes(ctx)
	for _, one := range nodes {
		n := top.Add("node").Set("name", one.Name).Set("version", one.Version).Set("site", one.Site).Set("last-seen", timeText(one.LastSeen))
		n.Set("leader", strconv.FormatBool(one.Leader)).Set("up", strconv.FormatBool(one.Up))
	}
	return err
}

func (s *session) readUsers(top *yangdata.Node) error {
	accounts, err := s.view.Accounts()
	for _, a := range accounts {
		user := top.Add("user").Set("name", a.Name).Set("full-name", a.FullName).Set("disabled", strconv.FormatBool(a.Disabled))
		for _, t := range a.Tokens {
			user.Add("token").Set("id", t.ID).Set("label", t.Label).Set("created", timeText(t.Created)).Set("expires", timeText(t.Expires))
		}
	}
	return err
}

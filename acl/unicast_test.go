package acl

import "testing"

func TestIsUnicast(t *testing.T) {
	for mac, want := range map[MAC]bool{{}: false, {1, 0, 0x5e}: false, {0xff, 0xff}: false, {2}: true, {5: 1}: true} {
		if mac.IsUnicast() != want {
			t.Errorf("%s: want %v", mac, want)
		}
	}
}

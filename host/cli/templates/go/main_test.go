// Runs natively, with no build: go test
package main

import (
	"io"
	"strings"
	"testing"
)

func TestGreets(t *testing.T) {
	var out strings.Builder
	if err := greet(strings.NewReader(`{"name": "world"}`), &out); err != nil {
		t.Fatal(err)
	}
	if got, want := strings.TrimSpace(out.String()), `{"greeting":"Hello, world!"}`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestNeedsAName(t *testing.T) {
	if greet(strings.NewReader(`{}`), io.Discard) == nil {
		t.Error("it greeted nobody")
	}
}

// A WASI command: the step's stdin comes in, standard output is its output, and standard error is its log.
// A non-zero exit fails the step.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
)

func greet(in io.Reader, out io.Writer) error {
	var input struct {
		Name string `json:"name"`
	}
	if err := json.NewDecoder(in).Decode(&input); err != nil {
		return fmt.Errorf("reading the input: %w", err)
	}
	if input.Name == "" {
		return errors.New("there is nobody to greet")
	}
	return json.NewEncoder(out).Encode(map[string]string{"greeting": "Hello, " + input.Name + "!"})
}

func main() {
	if err := greet(os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// Draws a ranking as the lines of a bar chart.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"strings"
)

func main() {
	var input struct {
		Checksum string
		Ranking  []struct {
			Word  string
			Count int
		}
	}
	if err := json.NewDecoder(os.Stdin).Decode(&input); err != nil {
		log.Fatal(err)
	}
	var lines []string
	for _, entry := range input.Ranking {
		lines = append(lines, fmt.Sprintf("%-8s %s", entry.Word, strings.Repeat("█", entry.Count)))
	}
	if err := json.NewEncoder(os.Stdout).Encode(append(lines, "crc32 "+input.Checksum)); err != nil {
		log.Fatal(err)
	}
}

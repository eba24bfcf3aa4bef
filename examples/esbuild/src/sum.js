// Adds up a list of numbers.
export function sum(numbers) {
  let runningTotal = 0;
  for (const number of numbers) {
    runningTotal = runningTotal + number;
  }
  return runningTotal;
}

// Warnings about the command line. They wait until all of it has been read, when it is known which values came from variables.

const pending: string[] = [];

export function warnOfInput(text: string): void {
  pending.push(text);
}

export function takeWarnings(): string[] {
  return pending.splice(0);
}

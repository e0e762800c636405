import { runAs, type Owner } from '../base/owners.js';
import { terminalsByOwner, type Terminal } from '../trace/terminal.js';
import type { Guard } from './engine.js';

/**
 * Follows a terminal's code as the owner of its work, which needs containment. It is for Bun and Deno, where no
 * promise hook sees into a context.
 */
export class OwnerGuard implements Guard {
  private readonly owner: Owner;

  constructor(terminal: Terminal, complain: (error: unknown) => void) {
    this.owner = { path: 'the console', tracked: true, strayed: complain };
    terminalsByOwner.set(this.owner, terminal);
  }

  run<Result>(code: () => Result): Result {
    return runAs(this.owner, code);
  }

  close(): void {}
}

import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';
import { importOrder } from './scripts/import-order.js';

export default ts.config(
  { ignores: ['dist', 'coverage', '.servers', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/page/**/*.js', '**/pages/**/*.js'], languageOptions: { globals: globals.browser } },
  { files: ['**/*.ts'], extends: [ts.configs.recommended] },
  {
    files: ['src/**/*.ts', 'supervisors/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  // Programs add the members.
  { files: ['src/public/declared.ts'], rules: { '@typescript-eslint/no-empty-object-type': 'off' } },
  {
    files: ['src/**/*.ts'],
    // So that no comment can exempt a line.
    linterOptions: { noInlineConfig: true },
    plugins: { local: { rules: { 'import-order': importOrder } } },
    rules: { 'local/import-order': 'error' },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/**/*-internals.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          // The exceptions are documented: a stream's methods, a zod schema, a compiled module's mark and a REPL's last error.
          selector: 'MemberExpression > Identifier.property[name=/^_(?!(write|final|zod|_esModule|error)$)./]',
          message: "A library's private parts belong in its *-internals.ts: see docs/architecture.md.",
        },
      ],
    },
  },
  { files: ['**/*.cts'], extends: [ts.configs.recommended], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['supervisors/**/*.ts', 'examples/**', 'docs/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '/(src|dist)/', message: "Use the public API: import from 'sockvisor'." }] },
      ],
    },
  },
);

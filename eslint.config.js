import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Top to bottom. A folder imports from the rows below its own, never from above or beside. */
const layers = [
  ['cli', 'testing'],
  ['console'],
  ['app'],
  ['server', 'client', 'cluster'],
  ['connection'],
  ['rooms'],
  ['wire'],
  ['supervision'],
  ['process'],
];

const restrict = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

const importDirection = layers.flatMap((row, depth) =>
  row.map((folder) => {
    const banned = layers
      .slice(0, depth + 1)
      .flat()
      .filter((other) => other !== folder);
    return {
      files: [`src/${folder}/**/*.ts`],
      rules: restrict(
        { regex: `^(\\.\\./)+(${banned.join('|')})/`, message: 'Imports run downward: see docs/architecture.md.' },
        ...(folder === 'wire' ? [] : [{ regex: '^ws($|/)', message: 'Only src/wire imports ws.' }]),
      ),
    };
  }),
);

export default ts.config(
  { ignores: ['dist', '**/node_modules'] },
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
  ...importDirection,
  {
    files: ['supervisors/**/*.ts', 'examples/**'],
    rules: restrict({ regex: '/(src|dist)/', message: "Use the public API: import from 'sockvisor'." }),
  },
);
